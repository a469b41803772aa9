"""A run, stage by stage: plan, prepare, simulate, estimate, score."""
