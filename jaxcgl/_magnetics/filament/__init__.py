"""One pair of circular loops: the field of one, summed round the other."""
