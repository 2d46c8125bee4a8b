"""From readouts with counters to a Scan."""
