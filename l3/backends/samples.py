"""From the 32-bit results of a table or a filter to an image's samples, as l3_rows.h does it."""

from dataclasses import replace

import numpy as np

from l3.colour import encode_srgb, srgb_matrix
from l3.specs import Output
from l3.util.arrays import Array

INT16_MAX = 2**15 - 1
INT32_MAX = 2**31 - 1
SRGB_MATRIX_SHIFT = 16


def to_samples(results: Array, output: Output, dtype: str, *, fine: bool = False) -> Array:
    """32-bit results as `uint16`, `float32`, `planes32` or `srgb8`. `fine` ones have 8 more bits."""
    if dtype == "planes32":
        planes = results if fine else results.clip(1 - 2**23, 2**23 - 1) << 8
        return np.asarray(planes, np.int32).swapaxes(1, 2)
    if fine and dtype == "float32":
        output = replace(output, scale=256 * output.scale)
    elif fine:
        results = results + 128 >> 8
    if dtype == "uint16":
        top = round((1 + output.offset) * output.scale) if output.space == "bayer" else 65535
        return np.asarray(results.clip(0, top), np.uint16)
    if dtype == "float32":
        return results.astype(np.float32) / np.float32(output.scale) - np.float32(output.offset)
    matrix, curve = (part.astype(np.int64) for part in srgb_stage(output))
    linear = (results @ matrix[:, :-1].T >> SRGB_MATRIX_SHIFT) + matrix[:, -1]
    knot, part = np.divmod(linear.clip(0, 65535), 256)
    return np.asarray((curve[knot] * (256 - part) + curve[knot + 1] * part + 32768) >> 16, np.uint8)


def srgb_stage(output: Output) -> tuple[Array, Array]:
    """The 3 × (outputs + 1) affine map from results to 16-bit RGB, and 257 knots of its curve in 8.8 bits."""
    count, knots = len(output.channels), np.arange(257) * 256 / 65535
    if output.space == "srgb":
        matrix = np.eye(3) if count == 3 else np.full((3, count), 1 / count)
    else:
        matrix, knots = srgb_matrix(output), encode_srgb(knots)
    constant = -65535 * output.offset * matrix.sum(axis=1)
    affine = np.column_stack([matrix * 65535 / output.scale * 2**SRGB_MATRIX_SHIFT, constant])
    curve = np.rint(np.minimum(knots, 1) * 255 * 256)
    return np.rint(affine).clip(-INT32_MAX, INT32_MAX).astype(np.int32), curve.astype(np.uint16)
