"""Mathematics that knows nothing of radio: rotations, random streams, assignment, compilation."""
