"""Where k-space was sampled, and how masks are drawn."""
