"""How a layer is marked as ours. It imports nothing, so the reader and the writer stay quick to load."""

KEY = "napari-pvdamp"  # in a layer's metadata: the key of its cell
VALUES = "napari-pvdamp values"  # and what saving it writes
FACTS = "napari-pvdamp facts"  # with this voxel size, affine and description
OPENING = "opening"  # the key of a sample's first picture, which stands until the views are ready
