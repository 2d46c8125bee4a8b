"""What the methods shrink their estimates with."""
