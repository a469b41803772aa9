"""What the antenna records of some paths, and the information that the samples hold."""
