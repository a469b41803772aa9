"""Choosing where the receiver and the transmitters stand."""
