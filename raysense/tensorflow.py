"""The two-scan channel and its Cramér–Rao bound in TensorFlow, and a dataset of scans.

Needs the extra `raysense[tensorflow]`. Values are float64 or complex128, in radians, metres,
seconds and hertz. Paths are (..., L); `orientation` is (3,), `positions` (2M, 2) and
`frequencies` (K,). Everything is differentiable in all of them.
"""

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from raysense._api.settings import SettingsLike
from raysense._api.simulation import point_of, simulator
from raysense._base.errors import SetupError
from raysense._experiments.scenarios import ScenarioLike
from raysense._maths.geometry import SPEED_OF_LIGHT

try:
    import tensorflow as tf
except ImportError:
    raise SetupError(
        "TensorFlow is not installed. Install raysense's `tensorflow` extra."
    ) from None

__all__ = ["channel", "crb", "dataset"]

_Tensor: TypeAlias = Any  # a tensor, a variable, or anything that converts to one


def channel(
    zenith: _Tensor,
    azimuth: _Tensor,
    delay: _Tensor,
    gain: _Tensor,
    orientation: _Tensor,
    positions: _Tensor,
    frequencies: _Tensor,
    doppler: _Tensor = 0.0,
    times: _Tensor = 0.0,
) -> _Tensor:
    """Noise-free samples (..., 2M, K) of plane waves. A path from behind is not received.

    The paths' `doppler` acts over the stops' `times` (2M,), and they are as given at time zero.
    """
    paths = zenith, azimuth, delay, gain
    atoms, gain, _ = _atoms(*paths, orientation, positions, frequencies, doppler, times)
    return tf.reduce_sum(gain[..., None, None] * atoms, axis=-3)


def crb(
    zenith: _Tensor,
    azimuth: _Tensor,
    delay: _Tensor,
    gain: _Tensor,
    orientation: _Tensor,
    positions: _Tensor,
    frequencies: _Tensor,
    noise_power: _Tensor,
    doppler: _Tensor = None,
    times: _Tensor = 0.0,
) -> _Tensor:
    """Least variances (..., L, 3) of zenith, azimuth and delay, with the gains unknown too.

    `noise_power` is a scalar or (...). A path that is absent or not received gets infinity.
    A `doppler` is as for `channel`, and unknown as well.
    """
    paths, shift = (zenith, azimuth, delay, gain), 0.0 if doppler is None else doppler
    atoms, gain, reach = _atoms(*paths, orientation, positions, frequencies, shift, times)
    zenith, azimuth, frequencies = _real(zenith), _real(azimuth), _real(frequencies)
    heard = tf.abs(gain) > 0
    around = tf.stack([-tf.sin(azimuth), tf.cos(azimuth), tf.zeros_like(azimuth)], axis=-1)
    by_azimuth = tf.sin(zenith)[..., None] * around
    # Each derivative is the atom times a factor and a real weight over positions and subcarriers.
    weights = [
        (tangent @ reach)[..., None] * frequencies
        for tangent in (_direction(zenith + math.pi / 2, azimuth), by_azimuth)
    ]
    ones = tf.ones_like(weights[0])
    weights += [ones * (tf.reduce_mean(frequencies) - frequencies)]
    if doppler is not None:
        weights += [ones * _real(times)[:, None] * frequencies / tf.reduce_mean(frequencies)]
    weights += [ones, ones]
    unit, each = tf.cast(heard, tf.complex128), len(weights)
    factors = tf.stack([*[2j * math.pi * gain] * (each - 2), unit, 1j * unit], axis=-1)
    columns = factors[..., None, None] * tf.complex(tf.stack(weights, -3), _real(0))
    columns *= atoms[..., None, :, :]
    shape = tf.shape(columns)
    jacobian = tf.reshape(columns, tf.concat([shape[:-4], [each * shape[-4], -1]], axis=0))
    fisher = 2 * tf.math.real(tf.matmul(jacobian, jacobian, adjoint_b=True))
    fisher += tf.linalg.diag(tf.repeat(tf.cast(~heard, tf.float64), each, axis=-1))
    scale = tf.math.rsqrt(tf.linalg.diag_part(fisher))  # the parameters' units differ by 1e9
    inverse = tf.linalg.inv(fisher * scale[..., None] * scale[..., None, :])
    variances = tf.reshape(tf.linalg.diag_part(inverse) * scale**2, shape[:-2])[..., :3]
    return tf.where(
        heard[..., None], variances * _real(noise_power)[..., None, None], _real(np.inf)
    )


def dataset(
    scenario: ScenarioLike,
    *,
    trials: int = 1000,
    snr_db: float | None = None,
    settings: SettingsLike = None,
    seed: int = 0,
) -> _Tensor:
    """A `tf.data.Dataset` of the scans of `raysense.simulate`, as pairs of dictionaries.

    The first has `samples`, `noise_power`, `orientation`, `positions` and `frequencies`; the
    second has the labels `zenith`, `azimuth`, `delay` and `gain`, in the priors' order. Scans that
    take time add `times`, from their middle, and the label `doppler`; `reference` is as simulated.
    """
    chunks = simulator(point_of(scenario, settings), trials, snr_db, seed)

    def batches() -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
        for chunk in chunks():
            simulation, batch = chunk
            own = slice(simulation.trials.foreseen)
            truth = chunk.paths[:, own]
            labels = {key: getattr(truth, key) for key in ("zenith", "azimuth", "delay", "gain")}
            labels |= {} if batch.layout.times is None else {"doppler": chunk.dopplers[:, own]}
            scans = {"samples": batch.samples, "noise_power": batch.noise_power}
            yield (
                scans | ({} if batch.reference is None else {"reference": batch.reference}),
                labels,
            )

    first = next(chunks()).scans
    positions, frequencies = first.layout.positions, first.layout.frequencies
    shared = {"orientation": first.orientation, "positions": positions, "frequencies": frequencies}
    shared |= {} if first.layout.times is None else {"times": first.layout.times}
    signature = tf.nest.map_structure(
        lambda array: tf.TensorSpec((None, *array.shape[1:]), array.dtype), next(batches())
    )
    scans = tf.data.Dataset.from_generator(batches, output_signature=signature).unbatch()
    scans = scans.map(lambda scan, paths: ({**scan, **shared}, paths))
    return scans.apply(tf.data.experimental.assert_cardinality(trials))


def _real(value: _Tensor) -> _Tensor:
    return tf.cast(tf.convert_to_tensor(value, dtype_hint=tf.float64), tf.float64)


def _direction(zenith: _Tensor, azimuth: _Tensor) -> _Tensor:
    flat = tf.sin(zenith)
    return tf.stack([flat * tf.cos(azimuth), flat * tf.sin(azimuth), tf.cos(zenith)], axis=-1)


def _rotation(orientation: _Tensor) -> _Tensor:
    (ca, cb, cg), (sa, sb, sg) = (tf.unstack(f(orientation), 3) for f in (tf.cos, tf.sin))
    return tf.stack(
        [
            [ca * cb, ca * sb * sg - sa * cg, ca * sb * cg + sa * sg],
            [sa * cb, sa * sb * sg + ca * cg, sa * sb * cg - ca * sg],
            [-sb, cb * sg, cb * cg],
        ]
    )


def _atoms(
    zenith: _Tensor,
    azimuth: _Tensor,
    delay: _Tensor,
    gain: _Tensor,
    orientation: _Tensor,
    positions: _Tensor,
    frequencies: _Tensor,
    doppler: _Tensor,
    times: _Tensor,
) -> tuple[_Tensor, _Tensor, _Tensor]:
    """Unit-gain samples (..., L, 2M, K), received gains, and the stops (3, 2M) in light-seconds."""
    plate, heading = _rotation(_real(orientation)), _direction(_real(zenith), _real(azimuth))
    reach = tf.matmul(plate[:, ::2], _real(positions), transpose_b=True) / SPEED_OF_LIGHT
    lag = _real(delay)[..., None] - heading @ reach
    lag -= _real(doppler)[..., None] * _real(times) / tf.reduce_mean(_real(frequencies))
    phase = -2 * math.pi * lag[..., None] * _real(frequencies)
    in_front = tf.cast(tf.reduce_sum(heading * plate[:, 1], axis=-1) > 0, tf.complex128)
    gain = tf.cast(tf.convert_to_tensor(gain, dtype_hint=tf.complex128), tf.complex128)
    return tf.complex(tf.cos(phase), tf.sin(phase)), gain * in_front, reach
