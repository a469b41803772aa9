"""A plate, as the orientation step chose it."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Plate:
    """A plate's orientation (α, β, γ), the paper's objective f there, and the ε that it meets."""

    orientation_deg: tuple[float, float, float]
    objective: float
    epsilon: float

    def __str__(self) -> str:
        return (
            "Plate: α = {:.2f}°, β = {:.2f}°, γ = {:.2f}°\n".format(*self.orientation_deg)
            + f"Objective f = {self.objective:.2f} at ε = {self.epsilon:.3g}"
        )

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:  # how a notebook shows it
        printer.text(str(self))
