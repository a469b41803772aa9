"""Before anything is built: where a receiver works, and where to mount it."""
