"""The sheets of a neural filter."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from l3.backends.base import OnFrame
from l3.backends.floats import Floats, Variance
from l3.graph.nodes import Graph, Node
from l3.plots.sheets import Sheet, of_frame, of_taps, spread
from l3.specs import Noise, Output
from l3.util.arrays import Array

_FILTERS, _GATES, _CLASSES, _ROUNDS = 24, 12, 12, 15


def sheets(graph: Graph, output: Output, noise: Noise, view: str, mosaic: Array) -> list[Sheet]:
    """One of `VIEWS`, for the first phase of the tile. `mosaic` is normalised."""
    if view == "filters":
        return list(_filters(graph, output))
    recorder = _Recorder(graph, mosaic.shape)
    recorder.pictures(mosaic, Variance(np.float64(noise.shot), np.float64(noise.read**2)), {})
    if view == "gates":
        return [
            Sheet(
                f"Gates of the layer '{name}', on the frame",
                [gates[..., own] for own in spread(gates.shape[2], _GATES)],
                [f"gate {own}" for own in spread(gates.shape[2], _GATES)],
                "signed",
                "factor on its response",
            )
            for name, gates in recorder.gates.items()
        ]
    if not recorder.gates:
        return []
    classes = _clusters(np.dstack(list(recorder.gates.values()))).repeat(2, 0).repeat(2, 1)
    return [of_frame(mosaic), Sheet("Blocks whose gates are alike", [classes], [""], "classes", "group")]


class _Recorder(OnFrame, Floats):
    """Keeps each layer's gates: blocks down × across × gates."""

    def __init__(self, graph: Graph, shape: tuple[int, ...]) -> None:
        super().__init__(graph, shape)
        self.gates: dict[str, Array] = {}

    def gate(self, node: Node, x: Any, a: Any) -> Any:
        self.gates[node.name] = self.inside(super().gate(node, x, 1))[0]
        return super().gate(node, x, a)


def _filters(graph: Graph, output: Output) -> Iterator[Sheet]:
    """Every layer that reads the pixels, the gated ones first."""
    gated = {node.operand for node in graph.layers if node.operation == "gate"}
    watched = {node.sources[0][0] for node in graph.layers if node.operation == "log"}
    for node in sorted(graph.layers, key=lambda node: node.name not in gated):
        for (source, _), kernel in zip(node.sources, node.kernels, strict=False):
            if graph.kind(source) != "pixels":
                continue
            shown = spread(node.width, _FILTERS)
            labels = list(map(str, shown))
            role = (
                "gated" if node.name in gated else "read by the gates" if node.name in watched else "linear"
            )
            if node.operation == "output":
                names = graph.cfa.channels if "colour" in graph.nodes else output.channels
                labels, role = [f"{names[own // 4]} at {own // 2 % 2}, {own % 2}" for own in shown], "fixed"
            yield of_taps(f"Filters of the layer '{node.name}': {role}", kernel[0, shown], labels)


def _clusters(gates: Array) -> Array:
    """A filter has no classes, but k-means finds the blocks that it treats alike."""
    points = gates.reshape(-1, gates.shape[2])
    centres = points[np.random.default_rng(0).integers(len(points), size=_CLASSES)]
    for _ in range(_ROUNDS):
        nearest = (np.square(centres).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
        centres = np.array([points[nearest == own].mean(axis=0) for own in np.unique(nearest)])
    return np.asarray(nearest.reshape(gates.shape[:2]))
