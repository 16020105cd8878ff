"""A graph as the JSON and the arrays of a model file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from l3.graph.nodes import MOSAIC, VARIANCE, Graph, Node
from l3.graph.operations import NARROW_BITS, OPERATIONS
from l3.graph.smoothing import Smoothing
from l3.specs import Input
from l3.util.arrays import Array


def describe(graph: Graph) -> dict[str, Any]:
    nodes = [
        {key: getattr(node, key) for key in ("name", "operation", "width", "operand")}
        | {"sources": [*map(list, node.sources)], "settings": dict(node.settings), "arrays": [*node.arrays]}
        for node in graph.nodes.values()
    ]
    return {"nodes": nodes, "outputs": list(graph.outputs)}


def arrays_of(graph: Graph) -> dict[str, Array]:
    """Kernels go by their number."""
    return {
        f"{node.name}.{key}": array
        for node in graph.nodes.values()
        for key, array in (*enumerate(node.kernels), *node.arrays.items())
    }


def restore(described: dict[str, Any], arrays: Mapping[str, Array], input: Input) -> Graph:
    nodes = {}
    for own in described["nodes"]:
        name, sources = own["name"], tuple((source, side) for source, side in own["sources"])
        kernels = tuple(
            arrays[f"{name}.{n}"] for n in range(len(sources)) if OPERATIONS[own["operation"]].sums
        )
        named = {key: arrays[f"{name}.{key}"] for key in own["arrays"]}
        nodes[name] = Node(
            name, own["operation"], own["width"], sources, own["operand"], kernels, named, own["settings"]
        )
    return Graph(input.cfa, nodes, tuple(described.get("outputs", ())))


def from_format_2(
    filter: dict[str, Any], arrays: Mapping[str, Array], input: Input, smoothing: Smoothing | None
) -> Graph:
    """That format lists the layers alone, each with its kernels side by side."""
    layers, widths = [], {MOSAIC: 1}
    for own in filter["layers"]:
        name, operation, sources = own["name"], own["operation"], tuple(map(tuple, own["sources"]))
        weights, bias = arrays[f"{name}.weights"], arrays[f"{name}.bias"]
        widths[name], sums = len(bias), OPERATIONS[operation].sums
        ends = np.cumsum([side**2 * widths[source] for source, side in sources], dtype=int)
        kernels = tuple(np.split(weights, ends[:-1], 2)) if sums and sources else ()
        operand = VARIANCE if operation == "noise" else own["operand"]
        settings = {"linear": {"peak": own["peak"]}, "noise": {"least": filter["least_noise"]}}
        named = {"bias": bias} if sums else {}
        layers.append(
            Node(name, operation, len(bias), sources, operand, kernels, named, settings.get(operation, {}))
        )
    curve = {"bits": NARROW_BITS, "least_knee": 1 / input.span}
    return Graph.of(input.cfa, layers, smoothing, arrays.get("root_matrix"), curve)
