"""SLURM: asking it for nodes, starting ranks on them, and finding a job in its queue."""
