"""Which cells each view shows. Those of results are given the results and nothing else."""
