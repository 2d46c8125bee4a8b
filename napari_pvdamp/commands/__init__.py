"""One module per command: each parses nothing, calls the library and writes."""

COMMANDS = {
    "view": "open napari with the plugin docked (the default)",
    "recon": "reconstruct scans",
    "compare": "judge methods on scans or folders of them, and write tables and a report",
    "design": "search for the best sampling pattern for your scans",
    "info": "say what a file holds and what is assumed in reading it",
}
INCOMPLETE = 3  # the exit status where the output is written, but has failed slices
