"""Metrics, state-evolution statistics, studies and reports."""
