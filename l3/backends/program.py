"""A neural filter as the program that l3_neural.h runs. l3_program.h has the layout.

A *plane* holds one 32-bit word for each block: two signals, or four activations. Layers that lag the mosaic
by the same number of rows form a pass, which goes along the row a chunk at a time. A plane that is read only
in its own pass needs room for one chunk; the others keep a ring of rows.
"""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np

from l3.backends.blob import output_sections, pack
from l3.backends.integers import IntegerFilter, noise_word, noise_words
from l3.graph.check import MAX_PORTS
from l3.graph.nodes import MOSAIC, Graph, Node
from l3.graph.operations import MAX_ROOT_CHANNELS, NARROW_BITS, WIDE_BITS
from l3.util.arrays import Array

CODES = {"linear": 0, "noise": 1, "log": 2, "hidden": 3, "gate": 4, "output": 5}  # as in l3_program.h
_RESIDUAL = 6  # a hidden layer that has an operand
_PLANES_FOR_FOUR = {"signal": 2, "deviation": 1, "activation": 1, "picture": 4}
_MOSAIC_PLANES = 4  # a block's upper and lower row, from its first and from its second column on
_Read = tuple[int, int, int, int]


@dataclass(frozen=True)
class _Storage:
    first: int  # row of the rings, or chunk
    depth: int  # rows of each plane's ring; 0 for a chunk
    width: int

    def at(self, plane: int, down: int = 0, across: int = 0) -> _Read:
        return self.first + plane * max(self.depth, 1), self.depth, down, across


def to_blob(integers: IntegerFilter) -> bytes:
    """A versioned, checksummed, little-endian image of the filter."""
    input, output, smoothing = integers.input, integers.output, integers.smoothing
    sections = [*output_sections(output, smoothing), *_program(integers)]
    info = {"patch": 2 + 4 * integers.graph.reach, "block": 2, "pivot": integers.pivot}
    return pack(2 + _is_extended(integers), input, output, smoothing, sections, **info)


def _is_extended(integers: IntegerFilter) -> bool:
    """Whether it needs version 3."""
    return bool(integers.is_wide or integers.graph.given or integers.graph.outputs)


def _program(integers: IntegerFilter) -> list[Array]:
    """The program's sizes, its layers, the planes that they read and write, and their weights."""
    graph = integers.graph
    lags = {layer.name: graph.reach - graph.margins[layer.name] for layer in graph.layers}
    lags |= {node.name: 0 for node in graph.given}
    layers = sorted(graph.layers, key=lambda layer: lags[layer.name])
    storage, ring_rows, chunks = _allocate(graph, layers, lags)
    records: list[tuple[int, ...]] = []
    reads: list[_Read] = []
    words: list[Array] = []
    results = {}

    def planes(name: str | None) -> list[_Read]:
        return [storage[name].at(plane) for plane in range(_planes(graph, name))] if name in lags else []

    for layer in layers:
        inputs, data = _inputs(graph, layer, storage)
        code = _RESIDUAL if layer.operation == "hidden" and layer.operand else CODES[layer.operation]
        records.append((code, lags[layer.name], data.shape[1], len(inputs), len(data)))
        reads += inputs + planes(layer.operand if layer.declared.sums else layer.sources[0][0])
        results[layer.name] = len(reads)
        reads += planes(layer.name)
        words.append(data.ravel())
    for node in graph.given:
        results[node.name] = len(reads)
        reads += planes(node.name)
    ports = [
        (results[name], _planes(graph, name), lags[name])
        for name in (*(node.name for node in graph.given), *graph.outputs)
    ]
    ports += [(0, 0, 0)] * (MAX_PORTS - len(ports))
    strengths = results[str(graph.nodes["smooth"].operand)] if graph.smoothing else -1
    least = max((layer.settings["least"] for layer in layers if layer.operation == "noise"), default=0)
    matrix, count = np.zeros((MAX_ROOT_CHANNELS + 1, MAX_ROOT_CHANNELS), int), len(integers.root_matrix)
    matrix[[*range(count), -1], :count] = integers.root_matrix.T
    sizes = (
        *(len(layers), len(reads), sum(map(len, words)), ring_rows, chunks, storage[MOSAIC].depth),
        *(results[graph.layers[-1].name], strengths, *noise_words(integers.noise), noise_word(least)),
        *((0, NARROW_BITS, WIDE_BITS).index(graph.root_bits), *matrix.ravel()),
    )
    extension = [
        (integers.largest_square, len(graph.given), len(graph.outputs), *np.ravel(ports))
    ] * _is_extended(integers)
    parts = [np.array(part, "<i4") for part in (sizes, *extension, records, reads, np.concatenate(words))]
    return parts + [graph.cfa.indices(*graph.cfa.shape).astype(np.uint8)] * bool(graph.given)


def _planes(graph: Graph, name: str) -> int:
    return math.ceil(graph.nodes[name].width / 4) * _PLANES_FOR_FOUR[graph.kind(name)]


def _allocate(graph: Graph, layers: list[Node], lags: dict[str, int]) -> tuple[dict[str, _Storage], int, int]:
    """Where each layer's planes lie, and how many rows and chunks that takes."""
    depths = {MOSAIC: 1} | {node.name: 1 for node in graph.given}
    for layer in layers:
        for source, side in layer.reads:
            own = MOSAIC if graph.kind(source) == "pixels" else source
            if behind := lags[layer.name] + graph.radius(source, side) - lags.get(source, 0):
                depths[own] = max(depths.get(own, 0), behind + 1)
    storage = {MOSAIC: _Storage(0, depths[MOSAIC], 1)}
    rows, chunks = _MOSAIC_PLANES * depths[MOSAIC], dict.fromkeys(lags.values(), 0)
    for layer in *graph.given, *layers:
        planes, depth = _planes(graph, layer.name), depths.get(layer.name, 0)
        storage[layer.name] = _Storage(rows if depth else chunks[lags[layer.name]], depth, layer.width)
        rows += planes * depth
        chunks[lags[layer.name]] += 0 if depth else planes
    return storage, rows, max(chunks.values())


def _inputs(graph: Graph, layer: Node, storage: dict[str, _Storage]) -> tuple[list[_Read], Array]:
    """The planes that a layer sums, and its words: phases × groups of outputs × (bias, shift, planes) × 4."""
    dtype = np.dtype("i1" if layer.declared.sums and "activation" in layer.declared.reads else "<i2")
    packed, reads, columns, column = 4 // dtype.itemsize, [], [], count()
    if layer.operand and not layer.declared.sums:
        reads, columns = [storage[str(layer.operand)].at(0)], [-1] * packed
    for source, side in layer.sources if layer.declared.sums else ():
        own = storage.get(source, storage[MOSAIC])
        if graph.kind(source) == "pixels":
            places = range(1 - side // 2, 1 + side // 2)
            reads += [own.at(y % 2 * 2 + x % 2, y // 2, x // 2) for y in places for x in places[::2]]
            columns += [next(column) for _ in range(side**2)]
            continue
        for y, x in np.ndindex(side, side):
            reads += [own.at(plane, y - side // 2, x - side // 2) for plane in range(-(-own.width // packed))]
            columns += [next(column) for _ in range(own.width)] + [-1] * (-own.width % packed)
    # Column -1 is the one of zeros that the padding adds.
    weights = np.pad(layer.weights, [(0, 0), (0, 0), (0, 1)])[..., np.array(columns, int)]
    words = np.ascontiguousarray(weights, dtype).view("<i4")
    words = np.dstack([*np.broadcast_arrays(layer.arrays["bias"], layer.arrays["shifts"]), words])
    words = np.pad(words, [(0, 0), (0, -layer.width % 4), (0, 0)]).astype("<i4")
    return reads, words.reshape(len(words), -1, 4, words.shape[2]).swapaxes(2, 3)
