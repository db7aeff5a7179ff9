"""The kinds of part, one in each file, behind one abstract class."""
