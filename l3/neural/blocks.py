"""Walks a list of layers over a frame in NumPy, whatever the arithmetic of each layer."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from l3.cfa import CFA
from l3.neural.layers import MOSAIC, STRENGTHS, Layer, margins, phase_shape
from l3.util.arrays import Array

L = TypeVar("L", bound=Layer)
_STRIP_BLOCKS = 1 << 15


def evaluate(
    layers: Sequence[L],
    cfa: CFA,
    mosaic: Array,
    origin: tuple[int, int],
    finish: Callable[[L, Array, Array | None], Array],
    mirror: bool,
) -> tuple[Array, Array | None]:
    """The image of the whole blocks that an H×W mosaic touches, and their smoothing strengths if any.

    `finish` turns a layer's sums (for `log`, its input) and its operand into its result.
    """
    reach = 2 * margins(layers)[MOSAIC]
    rows, columns = (
        (reach + start % 2, reach + (start + size) % 2)
        for start, size in zip(origin, mosaic.shape, strict=True)
    )
    padded = cfa.pad(mosaic, rows, columns, mirror=mirror)
    step = max(reach, _STRIP_BLOCKS // padded.shape[1] * 4, 2)
    strips = [
        dict(_planes(layers, cfa, padded[top : top + step + 2 * reach], (origin[0] + top, origin[1]), finish))
        for top in range(0, len(padded) - 2 * reach, step)
    ]
    blocks = np.concatenate([strip[layers[-1].name] for strip in strips])
    image = blocks.reshape(*blocks.shape[:2], -1, 2, 2).transpose(0, 3, 1, 4, 2)
    strengths = np.concatenate([strip[STRENGTHS] for strip in strips]) if STRENGTHS in strips[0] else None
    return image.reshape(2 * len(blocks), 2 * blocks.shape[1], -1), strengths


def _planes(
    layers: Sequence[L],
    cfa: CFA,
    padded: Array,
    origin: tuple[int, int],
    finish: Callable[[L, Array, Array | None], Array],
) -> Iterator[tuple[str, Array]]:
    """The layers that no other reads, each as rows × columns × channels."""
    margin, planes, (down, across) = margins(layers), {MOSAIC: padded[..., None]}, phase_shape(cfa)
    for layer in layers:
        own = margin[layer.name]
        shape = [size // 2 + 2 * (own - margin[MOSAIC]) for size in padded.shape]

        def read(source: str, side: int = 1, own: int = own, shape: list[int] = shape) -> Array:
            stride = 2 if source == MOSAIC else 1
            start = stride * (margin[source] - own) - (side - stride) // 2
            squares = sliding_window_view(planes[source][start:, start:], (side, side), (0, 1))
            return np.moveaxis(squares[::stride, ::stride][: shape[0], : shape[1]], 2, 4).reshape(*shape, -1)

        sums = inputs = np.dstack([np.zeros((*shape, 0)), *(read(*source) for source in layer.sources)])
        if layer.operation != "log":
            sums = np.empty((*shape, layer.width))
            for y, x in np.ndindex(down, across):
                phase = (origin[0] // 2 - own + y) % down * across + (origin[1] // 2 - own + x) % across
                weights, bias = (
                    part[phase % len(part)] for part in (layer.weights, np.atleast_2d(layer.bias))
                )
                sums[y::down, x::across] = inputs[y::down, x::across] @ weights.T + bias
        planes[layer.name] = finish(layer, sums, read(layer.operand) if layer.operand else None)
        if layer.name in (STRENGTHS, layers[-1].name):
            yield layer.name, planes[layer.name]
