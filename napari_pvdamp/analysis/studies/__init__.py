"""Judges methods on a whole data set."""
