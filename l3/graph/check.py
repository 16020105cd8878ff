"""Whether a graph from a file fits the declarations, and what the C runtime can run."""

import math

import numpy as np

from l3.graph.nodes import MOSAIC, VARIANCE, Graph, Node, phase_shape
from l3.graph.operations import MAX_ROOT_CHANNELS

MAX_LAYERS, MAX_WIDTH, MAX_PATCH, MAX_REACH = 96, 256, 24, 24
MAX_PORTS = 4  # given inputs and further outputs together
_STAGES = {"smooth"}, {"curve", "root", "square", "colour"}  # each set is there whole, or not at all


def check(graph: Graph, outputs: int) -> None:
    """Raise ValueError unless the nodes fit each other and the limits."""
    earlier: dict[str, Node] = {}
    for node in graph.nodes.values():
        if not all(name in earlier for name, _ in node.reads):
            raise ValueError(f"node {node.name!r} reads one that does not come before it")
        if broken := [rule for rule, holds in _rules(graph, node).items() if not holds]:
            raise ValueError(f"node {node.name!r} has the wrong {broken[0]}")
        earlier[node.name] = node
    layers, pictures = graph.layers, [node for node in earlier.values() if node.declared.gives == "picture"]
    if not 1 <= len(layers) <= MAX_LAYERS or graph.reach > MAX_REACH:
        raise ValueError(f"a filter has up to {MAX_LAYERS} layers, and reaches at most {MAX_REACH} blocks")
    # The runtime fuses the stages around the layers, so their order is fixed.
    order = [layers[-1].name, *(name for name in ("smooth", "square", "colour") if name in earlier)]
    inputs = {name for layer in layers for name, _ in layer.reads if graph.kind(name) in ("pixels", "noise")}
    if (
        any(stages & earlier.keys() not in (stages, set()) for stages in _STAGES)
        or [node.name for node in pictures] != order
        or graph.last.name != order[-1]
        or [node.sources[0][0] for node in pictures[1:]] != order[:-1]
        or any(node.width != 4 * outputs for node in pictures)
        or not inputs <= ({"root"} if graph.root_bits else {MOSAIC, VARIANCE})
    ):
        raise ValueError("the stages around the layers are out of order, or do not give the outputs")
    further = [earlier[name] for name in graph.outputs]
    if (
        len(ports := graph.given + further) > MAX_PORTS
        or any(node.width % 4 for node in ports)
        or not all(
            node.declared.is_layer and node.declared.gives in ("signal", "activation") for node in further
        )
    ):
        raise ValueError(f"a filter has up to {MAX_PORTS} further inputs and outputs, of whole 2×2 pixels")
    if graph.smoothing:
        graph.smoothing.check(outputs)
    if graph.root_bits and (
        earlier["colour"].arrays["matrix"].shape != (outputs, outputs) or outputs > MAX_ROOT_CHANNELS
    ):
        raise ValueError(f"roots need a square matrix for at most {MAX_ROOT_CHANNELS} outputs")


def _rules(graph: Graph, node: Node) -> dict[str, bool]:
    declared, sources = node.declared, [(graph.nodes[name], side) for name, side in node.sources]
    operand = graph.nodes[node.operand] if node.operand else None
    phases = {1, math.prod(phase_shape(graph.cfa))}
    if declared.sums:
        fits = node.arrays["bias"].shape == (node.width,) and all(
            side in (range(2, MAX_PATCH + 1, 2) if source.declared.gives == "pixels" else (1, 3))
            and kernel.shape[1:] == (node.width, side**2 * source.width)
            and len(kernel) in phases
            for (source, side), kernel in zip(sources, node.kernels, strict=True)
        )
    else:
        fits = [(source.width, side) for source, side in sources] == [(node.width, 1)] * bool(declared.reads)
    is_single = declared.gives in ("pixels", "deviation")
    return {
        "name": isinstance(node.name, str)
        and (declared.is_layer or node in graph.given or node.name == node.operation),
        "sources": all(source.declared.gives in declared.reads for source, _ in sources),
        "operand": (operand and operand.declared.gives) in declared.operands
        and not (
            operand
            and operand.declared.gives in ("signal", "activation")
            and operand.width != (node.width if declared.is_layer else 3)
        ),
        "shape": fits and node.width in range(1, 1 + (1 if is_single else MAX_WIDTH)),
        "weights": all(np.isfinite(array).all() for array in (*node.kernels, *node.arrays.values())),
        "settings": all(holds(node.settings[key]) for key, holds in declared.settings.items()),
    }
