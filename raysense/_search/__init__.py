"""The search for paths: what a fit leaves, the peaks in it, and growing and pruning the model."""
