"""The kinds of unknown, one a file."""
