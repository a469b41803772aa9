"""`refined` and `nomp`: maximum likelihood in angle and delay, with no grid."""
