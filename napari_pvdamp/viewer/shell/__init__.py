"""What the docks of one napari window share: its controller, its canvas and its questions."""
