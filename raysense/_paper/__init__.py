"""What the paper states, and the tests of it."""
