"""The two linear scans: their layout, their signal, and the information that they hold."""
