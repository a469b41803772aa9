"""Mesh files, read in double precision."""
