"""From a Scan to a Result: one slice, volumes, scheduling and checkpoints."""
