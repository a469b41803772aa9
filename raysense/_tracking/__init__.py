"""Following a transmitter from scan to scan, and steering the plate by its track."""
