"""From named arrays to a Scan."""
