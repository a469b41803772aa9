"""Building footprints from maps, and the prisms that they become."""
