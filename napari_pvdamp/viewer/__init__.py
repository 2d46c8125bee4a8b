"""The napari plugin. napari imports this as it finds its plugins, so it loads next to nothing."""

import sys

from napari_pvdamp.viewer.claims import claim_files_by_content

# The entry point names a module in here so that this file runs. The manifest lies at the package's top.
sys.modules[f"{__name__}.manifest"] = sys.modules["napari_pvdamp"]
claim_files_by_content()
