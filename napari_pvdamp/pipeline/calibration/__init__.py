"""From a scan's slices to their coil model."""
