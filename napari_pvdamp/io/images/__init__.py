"""Finished images: anatomy to simulate from, references, and results of other tools."""
