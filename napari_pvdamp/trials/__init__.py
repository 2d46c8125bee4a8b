"""Guesses and repairs, each judged against its rivals by held-out samples."""
