"""What each operation means, in floating point. NumPy, torch and ONNX all run these lines."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from l3.backends.base import Backend, OnFrame
from l3.graph.nodes import IMAGE, Graph, Node
from l3.graph.operations import GATE_PEAK, HIDDEN_PEAK, inverse_range
from l3.graph.smoothing import Smoothing
from l3.specs import Noise
from l3.util.arrays import Array


class Variance(NamedTuple):
    """shot × level + dark. That of roots is constant, and is also what their mean loses."""

    shot: Any
    dark: Any
    knee: Any = None  # of roots: it keeps two deviations of the noise about black above zero


class Floats(Backend):
    def within(self, x: Any, low: float, high: float) -> Any:
        return x.clip(low, high)

    def curve(self, node: Node, x: Variance, _: None) -> Variance:
        shot = x.shot.clip(min=x.dark).clip(min=2.0**-24)
        return Variance(0, shot / 4, (x.dark / shot + shot).clip(max=1) + node.settings["least_knee"])

    def root(self, node: Node, x: Any, curve: Variance) -> Any:
        return (x + curve.knee).clip(0, 2) ** 0.5

    def linear(self, node: Node, x: Any, _: None) -> Any:
        return self.within(x, -node.settings["peak"], node.settings["peak"])

    def noise(self, node: Node, x: Any, a: Variance) -> Any:
        return (x.clip(min=0) * a.shot + a.dark + node.settings["least"] ** 2) ** 0.5

    def log(self, node: Node, x: Any, a: Any) -> Any:
        return self.xp.log2(abs(x) / a + 1) / 2 - 1

    def hidden(self, node: Node, x: Any, a: Any) -> Any:
        x = self.within(x, 0, HIDDEN_PEAK)
        return x if a is None else self.within(x + a, 0, HIDDEN_PEAK)

    def gate(self, node: Node, x: Any, a: Any) -> Any:
        return self.within(x, -GATE_PEAK, GATE_PEAK) * a

    def output(self, node: Node, x: Any, _: None) -> Any:
        return self.picture(x)

    def smooth(self, node: Node, x: Any, strengths: Any) -> Any:
        ranges = inverse_range(self.xp.stack([self.inside(strengths)[..., role] for role in range(3)]))
        planar = self.xp.stack([*x.swapaxes(0, 1)])  # copies, in the order in which they are read
        return Smoothing(**node.arrays).apply(planar, 2, self.xp, ranges).swapaxes(0, 1)

    def square(self, node: Node, x: Any, curve: Variance) -> Any:
        return x.clip(min=0) * x + (curve.dark - curve.knee)

    def colour(self, node: Node, x: Any, _: None) -> Any:
        return self.xp.einsum("oc,ncyx->noyx", node.arrays["matrix"], x)


class _InNumPy(OnFrame, Floats):
    pass


def render(graph: Graph, mosaic: Array, noise: Noise) -> Array:
    """From an H×W mosaic with black at 0 and white at 1, which starts on the tile, to H×W×outputs."""
    return pictures(graph, mosaic, noise, {})[IMAGE].astype(np.float32)


def pictures(graph: Graph, mosaic: Array, noise: Noise, given: Mapping[str, Array]) -> dict[str, Array]:
    """The same with the graph's further inputs and outputs, each H×W×C."""
    variance = Variance(np.float64(noise.shot), np.float64(noise.read**2))
    return _InNumPy(graph, mosaic.shape).pictures(mosaic, variance, given)
