"""A plate, as the orientation step chose it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Plate:
    """A plate's orientation (α, β, γ), the paper's objective f there, and the ε that it meets."""

    orientation_deg: tuple[float, float, float]
    objective: float
    epsilon: float
