"""The transmitter's position, fitted to a scan through the scene."""
