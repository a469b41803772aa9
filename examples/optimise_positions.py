"""Lower the Cramér–Rao bound by moving the antenna's stops along their two lines.

The bound knows nothing of aliases: check a layout with `raysense.estimate` before you build it.
"""

import numpy as np
import tensorflow as tf

from raysense.tensorflow import crb, dataset

scans, paths = next(iter(dataset("inha", trials=24, snr_db=10).batch(24)))
start = scans["positions"][0]
length = tf.reduce_max(start)
on_line = tf.constant(np.repeat(np.eye(2), len(start) // 2, axis=0))
along = tf.Variable(tf.reduce_sum(start, axis=1, keepdims=True) / length)


def bound_deg() -> tf.Tensor:
    variances = crb(
        **paths,
        orientation=scans["orientation"][0],
        positions=length * along * on_line,
        frequencies=scans["frequencies"][0],
        noise_power=scans["noise_power"],
    )
    return tf.sqrt(tf.reduce_mean(variances[..., 0] + variances[..., 1])) * 180 / np.pi


print(f"Evenly spaced: {bound_deg():.4f} degrees")
for _ in range(20):
    with tf.GradientTape() as tape:
        loss = tf.math.log(bound_deg())
    along.assign(tf.clip_by_value(along - 0.5 * tape.gradient(loss, along), 0, 1))
print(f"Optimised:     {bound_deg():.4f} degrees")
