"""Faults of real scans: those that can be repaired, and those that can only be named."""
