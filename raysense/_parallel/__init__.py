"""Chunks of work: run here, on local cores or on a cluster, and saved as they finish."""
