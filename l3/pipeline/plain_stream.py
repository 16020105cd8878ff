"""A stream's frame through the kernel alone, with only levels, gains and a matrix around it."""

import ctypes
from dataclasses import dataclass

import numpy as np

from l3 import runtime
from l3.backends.integers import noise_words
from l3.backends.samples import INT32_MAX, srgb_stage
from l3.levelling import MOST_GAIN
from l3.pipeline.stream_layout import Statistics, total_statistics
from l3.raw import Raw
from l3.runtime import native
from l3.runtime.history import History
from l3.runtime.tuning_blob import ONE
from l3.specs import Noise
from l3.util.arrays import Array

_DISPLAY_GAMMA = 2.2


@dataclass(frozen=True)
class PlainStream:
    integers: runtime.Integers
    format: native.Format
    history: History | None
    threads: int | None

    def render(
        self, rows: Array, like: Raw, factors: Array, gain: float, noise: Noise | None, statistics: bool
    ) -> tuple[Array, Statistics | None]:
        """`like` has the frame's levels and matrix, and `factors` are the gains of its channels."""
        format = native.Format.from_buffer_copy(self.format)
        input, output = self.integers.input, self.integers.output
        channels = input.cfa.indices(*input.cfa.shape).ravel()  # by site
        gains = np.rint(factors.clip(max=MOST_GAIN)[channels] * ONE).astype(np.int32)
        levels = int(like.blacks.item()), like.white_level
        if levels != (input.black_level, input.white_level) or (gains != ONE).any():
            format.levels = ctypes.pointer(native.Levels(*levels, gains.ctypes.data))
        if noise:
            format.shot_noise, format.read_noise = noise_words(noise)
        mix = np.eye(3) if like.xyz_to_camera is None else like.colours()[1][:, :3]
        matrix = mix @ srgb_stage(output)[0] * gain ** (1 / _DISPLAY_GAMMA if output.space == "srgb" else 1)
        matrix = np.ascontiguousarray(np.rint(matrix).clip(-INT32_MAX, INT32_MAX), np.int32)
        format.srgb_matrix = matrix.ctypes.data
        size = runtime.opened(self.integers).image_bytes(self.format)
        image, lines, chroma = native.new_image(format, size)
        parts = runtime.fill(
            self.integers,
            format,
            rows,
            lines,
            chroma=chroma,
            count=statistics,
            threads=self.threads,
            history=self.history,
        )
        return image, total_statistics(parts, channels) if statistics else None
