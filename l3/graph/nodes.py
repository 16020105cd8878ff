"""The nodes of a neural filter. The model file and every back end follow them, and know no architecture."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from l3.cfa import CFA
from l3.graph.operations import OPERATIONS, WIDE_BITS, Kind, Operation
from l3.graph.smoothing import Smoothing
from l3.util.arrays import Array

MOSAIC, VARIANCE = "mosaic", "variance"  # the inputs of every graph
IMAGE = "image"  # the result of its last node, whatever that is called
STRENGTHS = "strengths"  # the hidden layer, if any, that tells smoothing where to stop
# A temporal filter's further inputs, which the runtime moves with the scene, and the outputs that they were.
HISTORY, MEMORY, STATE, NEXT_MEMORY = "history", "memory", "state", "next memory"
HISTORY_PEAK = 2.0
WIDE_CURVE = {"bits": WIDE_BITS, "least_knee": 2.0**-24}


@dataclass(frozen=True, eq=False)
class Node:
    """`sources` names earlier nodes, each with the side of the square that is read around a block.

    For pixels that side counts pixels, and is even; for a plane it counts blocks, and is odd. A layer that
    sums has a kernel for each source: 1 or phases × `width` × (rows × columns × channels).
    """

    name: str
    operation: str
    width: int = 1  # numbers for each block
    sources: tuple[tuple[str, int], ...] = ()
    operand: str | None = None
    kernels: tuple[Any, ...] = ()
    arrays: Mapping[str, Any] = field(default_factory=dict)  # a sum's `bias`, a `matrix`, or a `Smoothing`
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def declared(self) -> Operation:
        return OPERATIONS[self.operation]

    @property
    def reads(self) -> tuple[tuple[str, int], ...]:
        """The sources and the operand."""
        return (*self.sources, (self.operand, 1)) if self.operand else self.sources

    @property
    def weights(self) -> Array:
        """The kernels side by side."""
        shape = max(map(len, self.kernels), default=1), self.width
        kernels = (np.broadcast_to(kernel, (*shape, kernel.shape[2])) for kernel in self.kernels)
        return np.dstack([np.zeros((*shape, 0), np.float32), *kernels])


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes by name, in the order in which they run. The last gives the image.

    `outputs` names layers whose planes are results too, as pictures.
    """

    cfa: CFA
    nodes: Mapping[str, Node]
    outputs: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        cfa: CFA,
        layers: Sequence[Node],
        smoothing: Smoothing | None = None,
        matrix: Any = None,
        curve: Mapping[str, Any] = WIDE_CURVE,
        outputs: Sequence[str] = (),
    ) -> Self:
        """From layers that read the inputs. With a `matrix` from channels to outputs, they read roots."""
        before, after, renamed = [Node(MOSAIC, MOSAIC), Node(VARIANCE, VARIANCE)], [], {}
        if smoothing:
            after.append(Node("smooth", "smooth", operand=STRENGTHS, arrays=vars(smoothing)))
        if matrix is not None:
            renamed = {MOSAIC: "root", VARIANCE: "curve"}
            before.append(Node("curve", "curve", 1, ((VARIANCE, 1),), settings=curve))
            before.append(Node("root", "root", 1, ((MOSAIC, 1),), "curve"))
            after += (
                Node("square", "square", operand="curve"),
                Node("colour", "colour", arrays={"matrix": matrix}),
            )
        nodes = before
        for layer in layers:
            sources = tuple((renamed.get(source, source), side) for source, side in layer.sources)
            nodes.append(
                replace(layer, sources=sources, operand=renamed.get(layer.operand or "", layer.operand))
            )
        for stage in after:
            nodes.append(replace(stage, width=nodes[-1].width, sources=((nodes[-1].name, 1),)))
        return cls(cfa, {node.name: node for node in nodes}, tuple(outputs))

    def with_node(self, node: Node) -> Self:
        """With this in place of the node of its name."""
        return replace(self, nodes={**self.nodes, node.name: node})

    @property
    def layers(self) -> list[Node]:
        return [node for node in self.nodes.values() if node.declared.is_layer]

    @property
    def given(self) -> list[Node]:
        """The inputs beside the mosaic and its variance."""
        return [node for node in self.nodes.values() if node.operation.startswith("given")]

    @property
    def is_temporal(self) -> bool:
        return [*(node.name for node in self.given), *self.outputs] == [HISTORY, MEMORY, STATE, NEXT_MEMORY]

    @property
    def last(self) -> Node:
        return list(self.nodes.values())[-1]

    @property
    def smoothing(self) -> Smoothing | None:
        return Smoothing(**self.nodes["smooth"].arrays) if "smooth" in self.nodes else None

    @property
    def root_bits(self) -> int:
        """0 if the layers read the mosaic itself."""
        return self.nodes["curve"].settings["bits"] if "curve" in self.nodes else 0

    @property
    def multiply_adds_per_pixel(self) -> float:
        return sum(math.prod(kernel.shape[1:]) for layer in self.layers for kernel in layer.kernels) / 4

    def kind(self, name: str) -> Kind:
        return self.nodes[name].declared.gives

    def radius(self, source: str, side: int) -> int:
        """How many blocks a source is read to each side."""
        return side // 4 if self.kind(source) == "pixels" else side // 2

    @cached_property
    def margins(self) -> dict[str, int]:
        """By node, how many blocks beyond the result it is needed."""
        needed = dict.fromkeys(self.nodes, 0)
        for node in reversed(list(self.nodes.values())):
            if node.name in self.outputs:  # the runtime takes them all at once
                needed[node.name] = max(needed[name] for name in self.outputs)
            for source, side in node.reads:
                needed[source] = max(needed[source], needed[node.name] + self.radius(source, side))
        return needed

    @property
    def reach(self) -> int:
        """The blocks on each side that a block's results depend on, before smoothing."""
        return max(self.margins.values())


def phase_shape(cfa: CFA) -> tuple[int, int]:
    """After how many blocks, down and across, the tile repeats."""
    return math.lcm(2, cfa.shape[0]) // 2, math.lcm(2, cfa.shape[1]) // 2


def channel_masks(cfa: CFA, side: int) -> Array:
    """phases × channels × taps: which taps of the patch around a block measure which channel."""
    sites = [
        cfa.indices(side, side, (2 * y + 1 - side // 2, 2 * x + 1 - side // 2)).ravel()
        for y, x in np.ndindex(phase_shape(cfa))
    ]
    return np.asarray(np.eye(len(cfa.channels))[np.array(sites)].swapaxes(1, 2))
