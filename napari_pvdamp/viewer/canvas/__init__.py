"""From the workspace to napari's layers, and from the mouse back."""
