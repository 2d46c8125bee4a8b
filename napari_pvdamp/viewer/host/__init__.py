"""What we take from napari. It imports nothing else of the viewer."""
