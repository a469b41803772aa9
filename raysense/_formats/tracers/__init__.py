"""Other tracers' paths: one converter each into `Links`, and from there into the paths table."""
