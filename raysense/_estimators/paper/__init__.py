"""The paper's estimator and its SOMP benchmark, which both search a grid."""
