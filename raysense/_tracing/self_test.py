"""A tiny trace whose answer is known."""

import os
from collections.abc import Iterator

import numpy as np

from raysense._base.errors import SetupError
from raysense._maths.geometry import SPEED_OF_LIGHT
from raysense._scene.materials import Material
from raysense._scene.mesh import Mesh, Shape
from raysense._scene.site import Site
from raysense._scene.walls import find_walls
from raysense._tracing.backend import start
from raysense._tracing.chunks import TraceChunk
from raysense._tracing.llvm import VARIABLE


def check_tracer() -> Iterator[str]:
    """Report on the back end. Ends 6 m apart and 4 m from a mirror must give a path of 10 m."""
    yield f"Back end: {start()}"
    if library := os.environ.get(VARIABLE):
        yield f"LLVM: {library}"
    mirror = np.array([[[-20, 4, -20], [20, 4, -20], [0, 4, 20]]])
    mesh = Mesh.of([Shape("mirror", mirror, Material("metal", "metal"))], "doctor")
    site = Site(mesh, find_walls(mesh), np.zeros(3), np.zeros(3), 28e9)
    found = TraceChunk(site, np.array([[6.0, 0, 0]])).run()
    measured = [*found["delay"] * SPEED_OF_LIGHT, *np.abs(found["gain"])]
    expected = [10, SPEED_OF_LIGHT / site.carrier / (4 * np.pi * 10)]
    if len(measured) != 2 or not np.allclose(measured, expected, rtol=0.01, atol=0):
        raise SetupError(
            f"The test trace gave length and gain {measured}, not {expected}. Reinstall."
        )
    yield "Test trace: ok (one path of 10 m, with the free-space gain)"
