"""The integer table as the bytes that the C runtime uses in place.

These sections follow the header of l3/backends/blob.py. T is the number of taps, rounded up to even. Features
are padded with zeros to a multiple of 4, and several classes with copies of the first.

    ceilings                         int32   tile height × tile width
    views (phase variants)           int32   the blocks of a period, row by row
    tap_cases, then level_weights    int16   variants × T
    band_edges                       int32   bands − 1
    features                         int16   variants × features × T
    feature_bias                     int32   variants × features
    feature_shifts, then noise       int32   contexts
    scores                           int16   variants × classes × (features, noise_scores, 0)
    index                            int32   variants × contexts × classes
    gains, then biases               int32   contexts × outputs rounded up to a multiple of 4
    sRGB matrix                      int32   3 × (outputs + 1)
    sRGB curve                       uint16  257
    axes, axis_biases, inverse       int32   outputs², outputs, outputs², with smoothing only
    inverse_ranges, pass_scales      uint16  3 × 256, passes × 3, likewise
    chroma_gains                     uint16  (outputs − 1) × 256, likewise
    weights                          int16   filters × steps × outputs × 32; int8 for 8 bits

Taps run in the order of the library's line buffer: the patch is cut into columns as wide as a block, and each
column is read row by row. A step of 32 weights holds 8 taps for each of a block's 4 pixels, or 32 taps if the
block is one pixel. Spare taps are zero.
"""

import numpy as np

from l3.backends.blob import output_sections, pack
from l3.table.fixed_point import IntegerTable
from l3.util.arrays import Array

VERSION = 1


def to_blob(integers: IntegerTable) -> bytes:
    """A versioned, checksummed, little-endian image of the table."""
    variants, contexts, classes = integers.index.shape
    return pack(
        VERSION,
        integers.input,
        integers.output,
        integers.smoothing,
        _sections(integers),
        patch=integers.geometry.patch,
        block=integers.geometry.block,
        views=variants,
        bands=integers.bands,
        cases=contexts // integers.bands,
        features=_round_up(integers.features.shape[1], 4),
        two_sided=integers.two_sided,
        classes=_round_up(classes, 4) if classes > 1 else 1,
        filters=len(integers.weights),
        weight_bits=integers.weight_bits,
        pivot=integers.zero_point,
        saturated=integers.saturated,
        noise_shift=integers.noise_shift,
        shift=integers.shift,
    )


def filter_bytes(integers: IntegerTable) -> int:
    """What one filter adds to the blob."""
    return int(_filters(integers, integers.weights[:1]).nbytes)


def _sections(integers: IntegerTable) -> list[Array]:
    classes = integers.index.shape[2]
    # Spare classes repeat the first, which wins every tie against them.
    spare = np.arange(_round_up(classes, 4) if classes > 1 else 1)
    spare[classes:] = 0
    scores = np.concatenate([_pad(integers.scores, 4), _pad(integers.noise_scores[..., None], 2)], axis=2)
    return [
        integers.phase_variants.astype("<i4"),
        _taps(integers, integers.tap_cases, 2).astype("<i2"),
        _taps(integers, integers.level_weights, 2).astype("<i2"),
        integers.band_edges.astype("<i4"),
        _pad(_taps(integers, integers.features, 2), 4, axis=1).astype("<i2"),
        _pad(integers.feature_bias, 4).astype("<i4"),
        integers.feature_shifts.astype("<i4"),
        integers.noise.astype("<i4"),
        scores[:, spare].astype("<i2"),
        integers.index[..., spare].astype("<i4"),
        _pad(integers.gains, 4).astype("<i4"),
        _pad(integers.biases, 4).astype("<i4"),
        *output_sections(integers.output, integers.smoothing),
        _filters(integers, integers.weights),
    ]


def _filters(integers: IntegerTable, weights: Array) -> Array:
    """filters × steps × outputs × 32, where 32 is 8 taps of 4 pixels, or 32 taps of the only pixel."""
    count, pixels, outputs, _ = weights.shape
    steps = _taps(integers, weights, 32 // pixels).reshape(count, pixels, outputs, -1, 32 // pixels)
    return np.ascontiguousarray(steps.transpose(0, 3, 2, 1, 4), "i1" if integers.weight_bits == 8 else "<i2")


def _taps(integers: IntegerTable, weights: Array, multiple: int) -> Array:
    """Taps in the order of the line buffer: down a column as wide as a block, then down the next."""
    patch, block = integers.geometry.patch, integers.geometry.block
    order = np.arange(patch * patch).reshape(patch, -1, block).swapaxes(0, 1).ravel()
    return _pad(weights.take(order, axis=-1), multiple)


def _pad(array: Array, multiple: int, axis: int = -1) -> Array:
    widths = [(0, 0)] * array.ndim
    widths[axis] = (0, -array.shape[axis] % multiple)
    return np.pad(array, widths)


def _round_up(number: int, multiple: int) -> int:
    return number + -number % multiple
