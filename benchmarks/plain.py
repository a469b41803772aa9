"""The estimators as a competent first version would have them: NumPy, one scan at a time.

They are the baseline of the benchmarks and the oracle of the tests. Each takes a batch of one
scan and the priors, and returns zenith, azimuth and delay (3, L) in the priors' order.
"""

import heapq
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares, linear_sum_assignment

from raysense._maths.geometry import SPEED_OF_LIGHT, arrival_angles, wrap

GRID = np.linspace(-1, 1, 101)


@lru_cache
def _line(size):
    return np.exp(1j * np.pi * np.outer(np.arange(size), GRID))


@lru_cache
def _dictionary(wavelengths):
    u, v = (GRID[at] for at in np.nonzero(GRID[:, None] ** 2 + GRID**2 <= 1 + 1e-9))
    return u, v, np.exp(-2j * np.pi * np.column_stack([u, v]) @ np.transpose(wavelengths))


def music(scan, count):
    size, covariance = round(0.75 * len(scan)), scan @ scan.conj().T
    smooth = sum(covariance[i : i + size, i : i + size] for i in range(len(scan) - size + 1))
    noise = np.linalg.eigh(smooth + smooth[::-1, ::-1].conj())[1][:, :-count]
    spectrum = 1 / (np.abs(noise.conj().T @ _line(size)[:, :-1]) ** 2).sum(axis=0)
    peaks = np.flatnonzero((spectrum > np.roll(spectrum, 1)) & (spectrum >= np.roll(spectrum, -1)))
    return GRID[np.resize(peaks[np.argsort(-spectrum[peaks])], count)]


def murty(cost, count):
    def solved(problem, fixed):
        columns = linear_sum_assignment(problem)[1]
        return problem[range(len(cost)), columns].sum(), tuple(columns), fixed, problem

    heap, best = [solved(cost, 0)], []
    while heap and len(best) < count:
        _, columns, fixed, problem = heapq.heappop(heap)
        best.append(np.array(columns))
        problem = problem.copy()
        for row in range(fixed, len(cost) - 1):
            kept, problem[row, columns[row]] = problem[row, columns[row]], 1e12
            if (child := solved(problem.copy(), row))[0] < 1e11:
                heapq.heappush(heap, child)
            problem[row], problem[row, columns[row]] = 1e12, kept
    return best


def _surprise(u, v, batch, priors):
    zenith, azimuth = (
        a[..., None] for a in arrival_angles(*np.broadcast_arrays(u, v), batch.plate)
    )
    mu, xi = priors.zenith_mean, priors.azimuth_mean
    sigma, varsigma = priors.zenith_std, priors.azimuth_std
    distance = ((zenith - mu) / sigma) ** 2 + (wrap(azimuth - xi) / varsigma) ** 2
    return distance / 2 + np.log(2 * np.pi * sigma * varsigma)


def _steering(u, v, layout):
    lead = layout.positions @ np.array([u, v]) / SPEED_OF_LIGHT
    return np.exp(2j * np.pi * layout.frequencies[:, None, None] * lead)  # (K, 2M, L)


def _delays(responses, layout):
    points = 4 * len(layout.frequencies)
    return np.abs(np.fft.ifft(responses, points)).argmax(axis=1) / (points * layout.spacing)


def _pair(batch, priors):
    (samples,), count = batch.samples, len(priors)
    cosines = [music(scan, count) for scan in np.split(samples, 2)]
    for axis, values in enumerate(cosines):  # ±1 alias: the priors choose
        for i in np.flatnonzero(values == -1):
            options = [(s, cosines[1]) if axis == 0 else (cosines[0], s) for s in (-1.0, 1.0)]
            values[i] = 2 * np.argmin([_surprise(*o, batch, priors).min() for o in options]) - 1
    u, v = cosines
    costs, columns, best = _surprise(u[:, None], v, batch, priors), samples.T[..., None], None
    for pairing in murty(costs.min(axis=2), 10):
        paired = costs[range(count), pairing]
        order = linear_sum_assignment(paired.T)[1]
        steering = _steering(u, v[pairing], batch.layout)
        adjoint = steering.conj().transpose(0, 2, 1)
        gains = np.linalg.solve(adjoint @ steering + 1e-9 * np.eye(count), adjoint @ columns)
        misfit = (np.abs(columns - steering @ gains) ** 2).sum() / batch.noise_power[0]
        score = misfit + paired[order, range(count)].sum()
        if best is None or score < best[0]:
            best = score, u[order], v[pairing][order], (adjoint @ columns)[:, order, 0].T
    return best[1], best[2], _delays(best[3], batch.layout)


def estimate_map(batch, priors):
    u, v, delay = _pair(batch, priors)
    return np.array([*arrival_angles(u, v, batch.plate), delay])


def estimate_somp(batch, priors):
    (samples,), chosen = batch.samples, []
    stops = tuple(map(tuple, batch.layout.positions / batch.layout.wavelength))
    (u, v, adjoint), residual = _dictionary(stops), samples
    for _ in range(len(priors)):
        covariance = residual @ residual.conj().T
        chosen.append(np.einsum("gm,gm->g", adjoint @ covariance, adjoint.conj()).real.argmax())
        atoms = adjoint[chosen].conj().T
        gains = np.linalg.lstsq(atoms, samples, rcond=None)[0]
        residual = samples - atoms @ gains
    order = linear_sum_assignment(_surprise(u[chosen], v[chosen], batch, priors).T)[1]
    found = [*arrival_angles(u[chosen], v[chosen], batch.plate), _delays(gains, batch.layout)]
    return np.array(found)[:, order]


def estimate_refined(batch, priors):
    """One Levenberg–Marquardt fit from `map`, with none of the product's search for outliers."""
    layout, data = batch.layout, batch.samples[0].T.ravel() / np.sqrt(batch.noise_power[0])
    offset = (layout.frequencies - layout.centre)[:, None] * 1e-9
    slopes = [layout.frequencies[:, None] * p / SPEED_OF_LIGHT for p in layout.positions.T]
    weights = 2j * np.pi * np.array(np.broadcast_arrays(*slopes, -offset)).reshape(3, -1, 1)

    def atoms(u, v, nanoseconds):
        ramp = np.exp(-2j * np.pi * offset * nanoseconds)[:, None]
        return (_steering(u, v, layout) * ramp).reshape(len(data), -1)

    def residual(x):
        x = x.reshape(5, -1)
        return (atoms(*x[:3]) @ (x[3] + 1j * x[4]) - data).view(float)

    def jacobian(x):
        x = x.reshape(5, -1)
        a = atoms(*x[:3])
        columns = np.hstack([*(weights * a * (x[3] + 1j * x[4])), a, 1j * a])
        return np.ascontiguousarray(columns.T).view(float).T

    u, v, delay = _pair(batch, priors)
    gains = np.linalg.lstsq(atoms(u, v, 1e9 * delay), data, rcond=None)[0]
    start = np.concatenate([u, v, 1e9 * delay, gains.real, gains.imag])
    x = least_squares(
        residual, start, jacobian, method="lm", x_scale="jac", ftol=1e-5, max_nfev=40
    ).x
    u, v, nanoseconds, *_ = x.reshape(5, -1)
    return np.array([*arrival_angles(u, v, batch.plate), 1e-9 * nanoseconds])


METHODS = {"map": estimate_map, "somp": estimate_somp, "refined": estimate_refined}
