"""The paper's own method: its reduction, network, loss, training and estimate."""
