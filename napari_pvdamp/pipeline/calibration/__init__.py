"""From a scan's slices to their sensitivity model."""
