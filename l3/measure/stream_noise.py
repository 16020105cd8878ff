"""The noise of a stream whose sensor may change its gain.

Measuring a frame's noise takes longer than rendering it. So a few rows of each frame are only checked against
the last measure, and a new one is taken when they have become clearly rougher or smoother.
"""

from collections.abc import Callable

import numpy as np

from l3.measure.frame_noise import frame_noise
from l3.raw import Raw
from l3.specs import Noise
from l3.util.arrays import Array

_SAMPLED_ROWS, _RUN_PX = 16, 24
_CHANGE = 1.2  # in the deviation, as from half a stop of gain
_PAUSE_FRAMES = 15  # after a change that came from the scene


class StreamNoise:
    def __init__(self) -> None:
        self._noise = Noise()
        self._light = self._grain = 0.0
        self._pause = 0

    def follow(self, frame: Callable[[int], Raw], height: int) -> Noise:
        """The noise of the next frame, of which `frame(n)` unpacks every n-th row."""
        sample, self._pause = frame(max(1, height // _SAMPLED_ROWS) | 1), self._pause - 1
        levels = sample.linear()
        light, period = float(np.mean(levels.clip(0) * (levels < 1))), sample.cfa.shape[1]
        grain = _grain(levels, period, self._noise)
        has_changed = grain and self._pause < 0 and not self._grain / _CHANGE < grain < self._grain * _CHANGE
        if has_changed or light > 2 * self._light:  # a dark frame shows no shot noise
            self._noise = frame_noise(frame(1))[0] or self._noise
            self._light, self._grain = light, _grain(levels, period, self._noise)
            self._pause = _PAUSE_FRAMES * bool(has_changed and 1 / _CHANGE < self._grain / grain < _CHANGE)
        return self._noise


def _grain(levels: Array, period: int, noise: Noise) -> float:
    """The deviation in the smoothest runs of pixels over that of `noise`, or 0 if none is lit."""
    width = max(levels.shape[1] - 2 * period, 0) // _RUN_PX * _RUN_PX
    left, own, right = (levels[:, n * period :][:, :width].reshape(-1, _RUN_PX) for n in range(3))
    expected = 6 * np.square(noise.deviation(own.mean(axis=1))) + 1e-18
    ratios = np.square(left + right - 2 * own).mean(axis=1) / expected
    ratios = ratios[(ratios > 0) & (own.max(axis=1) < 1)]
    return float(np.sqrt(np.quantile(ratios, 0.25))) if len(ratios) else 0.0
