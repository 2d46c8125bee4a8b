"""One module per command: each parses nothing, calls the library and writes."""

COMMANDS = {
    "view": "open napari with the plugin docked (the default)",
    "recon": "reconstruct a scan",
    "compare": "run every method, and write metrics.csv and report.html",
    "design": "search for the best sampling pattern for your scans",
    "info": "say what a file holds and what is assumed in reading it",
}
PATTERN_FLAGS = {
    name.lower().replace(" ", "-"): name
    for name in ("Bernoulli", "Poisson disc", "even lines", "regular lines", "random lines")
}
INCOMPLETE = 3  # the exit status where the output is written, but has failed slices
