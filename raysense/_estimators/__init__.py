"""Scans in, paths out. Nothing here sees the truth or touches a file."""
