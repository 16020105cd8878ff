"""Filtering the square root of the light, where the output is a fixed matrix on the sensor's own channels.

The root makes photon noise the same at every level (Anscombe 1948), and it makes a dark pixel beside a bright
edge count as much as the eye finds it to. The layers and the smoothing give each channel's root; the result
is squared again, and coloured last. These functions take NumPy arrays or torch tensors.

    root     = sqrt(level + knee)
    channels = root² − knee + bias
"""

from typing import Any, NamedTuple

MAX_CHANNELS = 4


class Curve(NamedTuple):
    knee: Any  # keeps two deviations of noise about black above zero
    bias: Any  # what the mean of noisy roots loses; it is also their variance

    def root(self, levels: Any) -> Any:
        return (levels + self.knee).clip(0, 2) ** 0.5

    def square(self, roots: Any) -> Any:
        return roots.clip(0) ** 2 - self.knee + self.bias


def curve_for(shot: Any, read: Any, span: int = 1 << 24) -> Curve:
    """For noise given as arrays, and `span` steps from black to white."""
    shot = shot.clip(min=read**2).clip(min=2.0**-24)
    return Curve((read**2 / shot + shot).clip(max=1) + 1 / span, shot / 4)
