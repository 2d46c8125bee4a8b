"""One module per command: each parses nothing, calls the library and writes."""

COMMANDS = {
    "view": "open napari with the plugin docked (the default)",
    "recon": "reconstruct a scan",
    "compare": "run every method, and write metrics.csv and report.html",
    "info": "say what a file holds and what is assumed in reading it",
}
