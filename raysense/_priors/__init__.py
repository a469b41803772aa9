"""Which reflector is which path, the realisations of those paths, and their Gaussian fit."""
