"""Pipelines, Monte Carlo trials, and their scores."""
