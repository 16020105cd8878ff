"""The walk over a graph that back ends share, and the planes of those that use NumPy."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import product
from types import ModuleType
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from l3.graph.nodes import IMAGE, MOSAIC, VARIANCE, Graph, Node, phase_shape
from l3.graph.operations import WIDE_BITS
from l3.util.arrays import Array


class Backend(ABC):
    """Each operation but an input is the method of its name, which takes the node, x and the operand.

    Pictures are N×C×H×W. All planes have one size, and see zeros beyond it.
    """

    xp: ModuleType = np

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def run(self, inputs: Mapping[str, Any], *, keep: bool = False) -> dict[str, Any]:
        """The pictures `IMAGE` and the graph's `outputs`, or with `keep` every node's value."""
        graph, nodes = self.graph, [node for node in self.graph.nodes.values() if node.declared.reads]
        values = {**inputs, **{node.name: self.plane(inputs[node.name]) for node in graph.given}}
        last_readers = {name: node for node in nodes for name, _ in node.reads if name not in graph.outputs}
        for node in nodes:
            x = self.sums(node, values) if node.declared.sums else values[node.sources[0][0]]
            values[node.name] = getattr(self, node.operation)(node, x, values.get(node.operand or ""))
            for name in [name for name in values if last_readers.get(name) is node and not keep]:
                del values[name]
        if keep:
            return values
        return {
            IMAGE: values[graph.last.name],
            **{name: self.picture(values[name]) for name in graph.outputs},
        }

    @abstractmethod
    def sums(self, node: Node, values: Mapping[str, Any]) -> Any: ...

    def inside(self, plane: Any) -> Any:
        """Without the blocks that padding added."""
        return plane

    def plane(self, picture: Any) -> Any:
        count, _, height, width = picture.shape
        blocks = self.xp.moveaxis(picture.reshape(count, -1, height // 2, 2, width // 2, 2), (1, 3), (3, 4))
        return blocks.reshape(count, height // 2, width // 2, -1)

    def picture(self, plane: Any) -> Any:
        """From N × rows × columns × (channels × 2 × 2)."""
        count, rows, columns, _ = (plane := self.inside(plane)).shape
        pixels = self.xp.moveaxis(plane.reshape(count, rows, columns, -1, 2, 2), (3, 4), (1, 3))
        return pixels.reshape(count, -1, 2 * rows, 2 * columns)


class OnFrame(Backend):
    """In NumPy, for one frame whose first pixel lies at `origin` in the tile."""

    def __init__(self, graph: Graph, shape: tuple[int, ...], origin: tuple[int, int] = (0, 0)) -> None:
        super().__init__(graph)
        self.origin = origin
        self.window = tuple(
            slice(start % 2, start % 2 + size) for start, size in zip(origin, shape, strict=True)
        )
        self.blocks = [(part.stop + 1) // 2 + 2 * graph.reach for part in self.window]

    def pictures(self, mosaic: Array, variance: Any, given: Mapping[str, Array]) -> dict[str, Array]:
        """From an H×W mosaic and H×W×C pictures, which are 0 if they are not given, to H×W×C results."""
        graph, inputs = self.graph, {MOSAIC: mosaic[..., None]}
        for node in graph.given:
            inputs[node.name] = given.get(node.name, np.zeros((*mosaic.shape, node.width // 4), int))
        rows, columns = (
            (2 * graph.reach + part.start, 2 * graph.reach + part.stop % 2) for part in self.window
        )
        for name, picture in inputs.items():
            padded = graph.cfa.pad(picture, rows, columns, mirror=graph.root_bits == WIDE_BITS)
            inputs[name] = np.moveaxis(padded, 2, 0)[None]
        results = self.run({**inputs, VARIANCE: variance})
        return {name: np.moveaxis(picture[0], 0, 2)[self.window] for name, picture in results.items()}

    def inside(self, plane: Any) -> Any:
        reach = self.graph.reach
        return plane[:, reach : -reach or None, reach : -reach or None]

    def sums(self, node: Node, values: Mapping[str, Any]) -> Any:
        """In float64, which is exact for the integers too, and has a fast matrix product."""
        (down, across), total = phase_shape(self.graph.cfa), np.zeros((*self.blocks, node.width))
        top, left = (start // 2 - self.graph.reach for start in self.origin)
        phases = [
            (np.s_[y::down, x::across], (top + y) % down * across + (left + x) % across)
            for y, x in np.ndindex(down, across)
        ]
        for own, phase in phases:
            total[own] = (bias := np.atleast_2d(node.arrays["bias"]))[phase % len(bias)]
        for (source, side), kernel in zip(node.sources, node.kernels, strict=True):
            step = 2 if self.graph.kind(source) == "pixels" else 1
            plane = values[source][0, 0, ..., None] if step == 2 else values[source][0]
            plane = np.pad(plane.astype(np.float64), [[(side - step) // 2] * 2] * 2 + [[0, 0]])
            squares = np.moveaxis(sliding_window_view(plane, (side, side), (0, 1))[::step, ::step], 2, 4)
            for (own, phase), row in product(phases, range(side)):
                weights = kernel[phase % len(kernel)].reshape(node.width, side, side, -1)[:, row]
                total[own] += np.tensordot(squares[own][:, :, row], weights, ((2, 3), (1, 2)))
        return total[None]
