"""Examples as the layers see them when they work on the square root of the light."""

from dataclasses import replace

import numpy as np

from l3.neural.square_root import MAX_CHANNELS, Curve, curve_for
from l3.specs import Noise, Output
from l3.training.data.dataset import Batch, Examples
from l3.util.arrays import Array


def root_matrix(examples: Examples) -> Array | None:
    """The matrix from the channels' levels to the output, if the examples suit the square root."""
    matrix, neutral = examples.channels_to_output, np.array(examples.input.neutral)
    if matrix is None or not len(matrix) == len(neutral) <= MAX_CHANNELS or neutral.max() > 1 + 1e-6:
        return None
    return np.asarray(matrix / neutral, np.float32)


class Roots(Examples):
    """Roots of the channels in and out, with the same noise at every level."""

    def __init__(self, examples: Examples) -> None:
        channels = examples.input.cfa.channels
        self.examples, self.any_camera = examples, examples.any_camera
        self.input = replace(examples.input, neutral=(1.0,) * len(channels))
        self.output = Output("camera", channels, self.input.neutral)
        self.noise = Noise(0, float(np.sqrt(self.curve(examples.noises(1)).bias.item())))

    def draw(self, rng: np.random.Generator, count: int, side: int, held_out: bool = False) -> Batch:
        return self.of(self.examples.draw(rng, count, side, held_out))

    def of(self, batch: Batch) -> Batch:
        """The same crops with other mosaics and noises. The ideals stay, as the loss is judged in light."""
        curve = self.curve(batch.noises)
        noises = np.sqrt(curve.bias[:, 0]) * [0, 1]
        return replace(batch, mosaics=curve.root(batch.mosaics).astype(np.float32), noises=noises)

    def curve(self, noises: Array) -> Curve:
        """Of N×1×1 arrays."""
        shot, read = noises.T[..., None, None]
        return curve_for(shot, read)
