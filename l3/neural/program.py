"""A neural filter as the program that l3_neural.h runs. docs/neural.md has the layout.

A *plane* holds one 32-bit word for each block: two signals, or four activations. Layers that lag the mosaic
by the same number of rows form a pass, which goes along the row a chunk at a time. A plane that is read only
in its own pass needs room for one chunk; the others keep a ring of rows.
"""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np

from l3.neural.fixed_point import IntegerFilter, IntegerLayer, noise_word, noise_words
from l3.neural.layers import MOSAIC, OPERATIONS, STRENGTHS, margins, radius
from l3.neural.square_root import MAX_CHANNELS
from l3.table.blob import output_sections, pack
from l3.util.arrays import Array

_RESIDUAL = len(OPERATIONS)  # the code of a hidden layer that has an operand
_PLANES_FOR_FOUR = {"linear": 2, "noise": 1, "log": 1, "hidden": 1, "gate": 2, "output": 4}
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
    patch = 2 + 4 * integers.reach
    return pack(
        2 + integers.is_wide, input, output, smoothing, sections, patch=patch, block=2, pivot=integers.pivot
    )


def _program(integers: IntegerFilter) -> list[Array]:
    """The program's sizes, its layers, the planes that they read and write, and their weights."""
    margin = margins(integers.layers)
    lags = {name: margin[MOSAIC] - own for name, own in margin.items()}
    layers = sorted(integers.layers, key=lambda layer: lags[layer.name])
    storage, ring_rows, chunks = _allocate(layers, lags)
    records: list[tuple[int, ...]] = []
    reads: list[_Read] = []
    words: list[Array] = []
    results = {STRENGTHS: -1}
    for layer in layers:
        inputs, data = _inputs(layer, storage)
        operation = OPERATIONS.index(layer.operation)
        operation = _RESIDUAL if layer.operation == "hidden" and layer.operand else operation
        phases, groups = data.shape[:2]
        records.append((operation, lags[layer.name], groups, len(inputs), phases))
        operand = layer.sources[0][0] if layer.operation == "log" else layer.operand
        per_group = _PLANES_FOR_FOUR[layer.operation]
        operands = groups * (2 if layer.operation == "log" else per_group)
        reads += inputs + ([storage[operand].at(plane) for plane in range(operands)] if operand else [])
        results[layer.name] = len(reads)
        reads += [storage[layer.name].at(plane) for plane in range(groups * per_group)]
        words.append(data.ravel())
    sizes = (
        *(len(layers), len(reads), sum(map(len, words)), ring_rows, chunks, storage[MOSAIC].depth),
        *(results[integers.layers[-1].name], results[STRENGTHS]),
        *(*noise_words(integers.noise), noise_word(integers.least_noise)),
        *_root_words(integers.root_matrix, integers.is_wide),
    )
    extension = [np.array([integers.largest_square], "<i4")] * integers.is_wide
    return [
        np.array(sizes, "<i4"),
        *extension,
        np.array(records, "<i4"),
        np.array(reads, "<i4"),
        np.concatenate(words),
    ]


def _root_words(matrix: Array | None, is_wide: bool) -> list[int]:
    """Whether the filter works on roots, then four outputs' factors for each channel, and constants."""
    words = np.zeros((MAX_CHANNELS + 1, MAX_CHANNELS), int)
    if matrix is not None:
        words[[*range(len(matrix)), -1], : len(matrix)] = matrix.T
    return [(matrix is not None) + is_wide, *words.ravel().tolist()]


def _allocate(layers: list[IntegerLayer], lags: dict[str, int]) -> tuple[dict[str, _Storage], int, int]:
    """Where each layer's planes lie, and how many rows and chunks that takes."""
    depths = {MOSAIC: 1}
    for layer in layers:
        for source, side in layer.reads:
            if behind := lags[layer.name] + radius(source, side) - lags[source]:
                depths[source] = max(depths.get(source, 0), behind + 1)
    storage = {MOSAIC: _Storage(0, depths[MOSAIC], 1)}
    rows, chunks = _MOSAIC_PLANES * depths[MOSAIC], dict.fromkeys(lags.values(), 0)
    for layer in layers:
        planes, depth = (
            math.ceil(layer.width / 4) * _PLANES_FOR_FOUR[layer.operation],
            depths.get(layer.name, 0),
        )
        storage[layer.name] = _Storage(rows if depth else chunks[lags[layer.name]], depth, layer.width)
        rows += planes * depth
        chunks[lags[layer.name]] += 0 if depth else planes
    return storage, rows, max(chunks.values())


def _inputs(layer: IntegerLayer, storage: dict[str, _Storage]) -> tuple[list[_Read], Array]:
    """The planes that a layer sums, and its words: phases × groups of outputs × (bias, shift, planes) × 4."""
    dtype = np.dtype("i1" if layer.operation in ("hidden", "gate") else "<i2")
    packed, reads, columns, column = 4 // dtype.itemsize, [], [], count()
    if layer.operation == "log":
        reads, columns = [storage[str(layer.operand)].at(0)], [-1] * packed
    for source, side in layer.sources if layer.operation != "log" else ():
        own = storage[source]
        if source == MOSAIC:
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
    words = np.dstack([layer.bias, np.broadcast_to(layer.shifts, layer.bias.shape), words])
    words = np.pad(words, [(0, 0), (0, -layer.width % 4), (0, 0)]).astype("<i4")
    return reads, words.reshape(len(words), -1, 4, words.shape[2]).swapaxes(2, 3)
