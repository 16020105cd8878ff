"""Running a network that takes 1×1×H×W mosaics, and perhaps only some sizes, on any frame."""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np

from l3.cfa import inward
from l3.errors import L3Error
from l3.raw import Raw
from l3.training.evaluation.methods.base import Signals
from l3.util.arrays import Array

_MULTIPLE_PX = 32  # a U-Net can halve such a side five times
_MOST_OVERLAP_PX = 32


def network_input(raw: Raw, signals: Signals) -> Array:
    """H×W levels with black at 0 and white at 1, as a `Dataset` gives them."""
    return signals.input.normalise(raw.codes)


def in_windows(
    run: Callable[[Array], Any], mosaic: Array, signals: Signals, sides: tuple[int, int] = (0, 0)
) -> Array:
    """H×W×O from a network that gives 1×O×h×w. It takes only these `sides`, or any where one is 0."""
    outputs = len(signals.output.channels)
    image = np.empty((*mosaic.shape, outputs), np.float32)
    spans = map(_spans, mosaic.shape, signals.input.cfa.shape, sides)
    for (rows, kept_rows, to_rows), (columns, kept_columns, to_columns) in product(*spans):
        result, wanted = run(mosaic[np.ix_(rows, columns)][None, None]), (1, outputs, len(rows), len(columns))
        if (shape := getattr(result, "shape", None)) != wanted:
            given = type(result).__name__ if shape is None else f"shape {'×'.join(map(str, shape))}"
            raise L3Error(f"gave {given} for a mosaic. A network must give {'×'.join(map(str, wanted))}.")
        image[to_rows, to_columns] = np.moveaxis(result[0, :, kept_rows, kept_columns], 0, 2)
    return image


def _spans(size: int, period: int, side: int) -> Iterator[tuple[Array, slice, slice]]:
    """Along one axis: each window's places in the frame, the part of it that is kept, and where that goes."""
    multiple = math.lcm(period, _MULTIPLE_PX)
    side = side or -(-size // multiple) * multiple
    if side < period:
        raise L3Error(f"takes sides of {side}, which is less than a tile. Export it for a larger size.")
    overlap = 0 if side >= size else min(side // 4, _MOST_OVERLAP_PX) // period * period
    start = 0
    while start < size:
        first = max(start - overlap, 0)
        stop = size if first + side >= size else first + (side - overlap) // period * period
        places = inward(np.arange(first, first + side), size, period)
        yield places, slice(start - first, stop - first), slice(start, stop)
        start = stop
