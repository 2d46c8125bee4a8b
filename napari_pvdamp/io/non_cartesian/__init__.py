"""From samples and a trajectory, in any tool's layout and units, to a Scan."""
