"""Mitsuba's <transform> tags as matrices."""

from xml.etree.ElementTree import Element

import numpy as np

from raysense._maths.geometry import Array, about
from raysense._scene.account import Account
from raysense._scene.mitsuba.document import Document


def to_world(shape: Element, name: str, document: Document, account: Account) -> Array:
    matrix, transforms = np.eye(4), shape.findall("transform")
    for transform in transforms:
        for step in transform:
            matrix = _step(step, name, document, account) @ matrix
    if not np.isfinite(matrix).all():
        raise document.error(name, "its transform is degenerate. Correct it.")
    if transforms and not np.allclose(matrix[3], [0, 0, 0, 1]):
        raise document.error(name, "its matrix does not end in 0 0 0 1. Is it transposed?")
    return matrix


@np.errstate(all="ignore")
def _step(step: Element, name: str, document: Document, account: Account) -> Array:
    def vector(default: str) -> Array:
        text = step.get("value") or " ".join(step.get(axis, default) for axis in "xyz")
        return np.broadcast_to(document.numbers(text, name, (1, 3)), 3)

    matrix = np.eye(4)
    if step.tag == "translate":
        matrix[:3, 3] = vector("0")
    elif step.tag == "scale":
        matrix[:3, :3] = np.diag(vector("1"))
    elif step.tag == "rotate":
        angle = np.radians(document.numbers(step.get("angle", ""), name, (1,))[0])
        axis = vector("0")
        if abs(np.linalg.norm(axis) - 1) > 1e-4 and angle:
            template = "normalised {} rotation axis(es), with which stock Sionna distorts the shape"
            account.tally(template, name)
        frame = _frame(axis, np.eye(3)[np.abs(axis).argmin()])
        matrix[:3, :3] = frame @ about(2, angle) @ frame.T
    elif step.tag == "matrix":
        values = document.numbers(step.get("value", ""), name, (9, 16))
        side = 3 if len(values) == 9 else 4
        matrix[:side, :side] = values.reshape(side, side)
    elif step.tag in ("lookat", "lookAt"):
        origin, target = (
            document.numbers(step.get(key, ""), name, (3,)) for key in ("origin", "target")
        )
        up = document.numbers(step.get("up") or "0 0 0", name, (3,))
        frame = _frame(target - origin, up if up.any() else _any_across(target - origin))
        matrix[:3] = np.column_stack([frame, origin])
    else:
        raise document.error(name, f"<{step.tag}> is no transform. Use a <matrix>.")
    return matrix


def _frame(forward: Array, up: Array) -> Array:
    """Right-handed axes as columns, the third along `forward`."""
    left = np.cross(up, forward)
    axes = np.column_stack([left, np.cross(forward, left), forward])
    return axes / np.linalg.norm(axes, axis=0)


def _any_across(forward: Array) -> Array:
    """The `up` that Mitsuba takes if none is given: the first axis of Duff et al.'s basis."""
    x, y, z = forward / np.linalg.norm(forward)
    sign = np.copysign(1, z)
    scale = -1 / (sign + z)
    return np.array([1 + sign * x * x * scale, sign * x * y * scale, -sign * x])
