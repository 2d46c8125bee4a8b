"""Which axis of a stored array is which."""
