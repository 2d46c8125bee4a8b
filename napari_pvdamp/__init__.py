"""Tuning-free compressed-sensing MRI. Research use only."""
