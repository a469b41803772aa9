"""Orienting the plate from the priors (the paper's Sec. III)."""
