"""How much of a scan each pairing explains, with free path coefficients on every subcarrier.

A pair's steering vector is u's along the X scan joined to v's along the Z scan, so all L²
pairs, and all pairings of them, are served by 2L beams and their overlaps.
"""

import numpy as np

from raysense._maths.geometry import SPEED_OF_LIGHT, Array
from raysense._maths.jit import inlined, inner, kernel
from raysense._model.band import Band
from raysense._signal.steering import phasor

_SAME_STEP_M = 1e-15  # rounding


@kernel
def explained_energy(
    band: Band, along: Array, samples: Array, cosines: Array, pairings: Array
) -> tuple[Array, Array]:
    """Energy (n, N) for each pairing, and the beams (n, 2, L, K) of each u and each v.

    `cosines` is (n, 2, L); `pairings` (n, N, L) gives each u's v.
    """
    paths, size = cosines.shape[2], len(band.offset)
    energy = np.empty((len(samples), pairings.shape[1]))
    all_beams = np.empty((len(samples), 2, paths, size), np.complex128)
    beams, overlaps = np.empty((2, paths, 2, size)), np.empty((2, paths, paths, 2, size))
    scratch = np.empty((paths + 1, paths + 1, 2, size))
    for n in range(len(samples)):
        beams.fill(0)
        overlaps.fill(0)
        for axis in range(2):
            scan = samples[n, axis * along.shape[1] : (axis + 1) * along.shape[1]]
            _beamform(
                band,
                along[axis],
                scan,
                cosines[n, axis],
                beams[axis],
                overlaps[axis],
                scratch,
            )
            for i in range(paths):
                for k in range(size):
                    all_beams[n, axis, i, k] = complex(beams[axis, i, 0, k], beams[axis, i, 1, k])
        for rank in range(pairings.shape[1]):
            energy[n, rank] = _project(
                beams, overlaps, pairings[n, rank], samples.shape[1], scratch
            )
    return energy, all_beams


@inner
def _beamform(
    band: Band,
    line: Array,
    scan: Array,
    cosines: Array,
    beams: Array,
    overlaps: Array,
    scratch: Array,
) -> None:
    """Add up conj(steering)·sample, and conj(steering)·steering for each two directions."""
    last, step, rows, turns = len(cosines), np.inf, scratch[0], scratch[1, :-1]
    for m in range(len(line)):
        for k in range(scan.shape[1]):
            rows[last, 0, k], rows[last, 1, k] = scan[m, k].real, scan[m, k].imag
        # Each stop's waves are the last stop's, turned by a step that is rarely a new one.
        if m and abs(line[m] - line[m - 1] - step) > _SAME_STEP_M:
            step = line[m] - line[m - 1]
            _waves(band, step, cosines, turns)
        if m:
            _turn(rows, turns)
        else:
            _waves(band, line[0], cosines, rows)
        for i in range(last):
            _add_product(beams, i, 1.0, rows, i, rows, last)
            for j in range(i):
                _add_product(overlaps[i], j, 1.0, rows, i, rows, j)


@inner
def _waves(band: Band, metres: float, cosines: Array, out: Array) -> None:
    for i in range(len(cosines)):
        early = metres * cosines[i] / SPEED_OF_LIGHT
        for k in range(len(band.offset)):
            out[i, 0, k], out[i, 1, k] = phasor(band.centre * early + early * band.offset[k])


@inlined
def _turn(rows: Array, turns: Array) -> None:
    for i in range(len(turns)):
        real, imag, cos, sin = rows[i, 0], rows[i, 1], turns[i, 0], turns[i, 1]
        for k in range(len(real)):
            x, y = real[k], imag[k]
            real[k], imag[k] = x * cos[k] - y * sin[k], x * sin[k] + y * cos[k]


@inlined
def _add_product(out: Array, o: int, sign: float, a: Array, i: int, b: Array, j: int) -> None:
    """out[o] += sign·conj(a[i])·b[j], on rows (2, K) of real and imaginary parts."""
    real, imag, a_re, a_im, b_re, b_im = out[o, 0], out[o, 1], a[i, 0], a[i, 1], b[j, 0], b[j, 1]
    for k in range(len(real)):
        x, y, u, v = a_re[k], a_im[k], b_re[k], b_im[k]
        real[k] += sign * (x * u + y * v)
        imag[k] += sign * (x * v - y * u)


@inner
def _project(beams: Array, overlaps: Array, pairing: Array, stops: int, lower: Array) -> float:
    """Σ bᴴG⁻¹b over subcarriers, by Cholesky's method on all of them at once.

    With conj(b) as one more row of G, that row of the factor holds the answer's terms.
    """
    paths, size = len(pairing), beams.shape[3]
    explained = 0.0
    for j in range(paths):
        scale = lower[j, j, 0]
        for k in range(size):
            scale[k] = stops
        for p in range(j):
            for k in range(size):
                scale[k] -= lower[j, p, 0, k] ** 2 + lower[j, p, 1, k] ** 2
        for k in range(size):  # a direction that the earlier ones already span adds nothing
            scale[k] = (scale[k] > 1e-9 * stops) / np.sqrt(max(scale[k], 1e-9))
        for i in range(j + 1, paths + 1):
            if i < paths:
                a, b = pairing[i], pairing[j]
                x, z = overlaps[0, i, j], overlaps[1, max(a, b), min(a, b)]
                x_sign, z_sign = 1.0, 1.0 if a > b else -1.0
            else:
                x, z = beams[0, j], beams[1, pairing[j]]
                x_sign = z_sign = -1.0
            entry = lower[i, j]
            for k in range(size):
                entry[0, k] = x[0, k] + z[0, k]
            for k in range(size):
                entry[1, k] = x_sign * x[1, k] + z_sign * z[1, k]
            for p in range(j):
                _add_product(lower[i], j, -1.0, lower[j], p, lower[i], p)
            for part in range(2):
                for k in range(size):
                    entry[part, k] *= scale[k]
        for k in range(size):
            explained += lower[paths, j, 0, k] ** 2 + lower[paths, j, 1, k] ** 2
    return explained
