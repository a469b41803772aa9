"""Mitsuba XML and the mesh files that it names."""
