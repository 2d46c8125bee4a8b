"""What a window holds and works on. Nothing here imports Qt or napari."""
