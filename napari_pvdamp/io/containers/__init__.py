"""From bytes to named arrays."""
