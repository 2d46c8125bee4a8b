"""What the panels ask for, besides a run of one slice: each starts a background job."""
