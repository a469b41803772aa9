"""The model of a scan as blocks of unknowns, and its one optimiser, covariance and bound."""
