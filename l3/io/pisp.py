"""PISP_COMP1, in which Raspberry Pi 5 stores eight 16-bit pixels in eight bytes.

A block is two little-endian words, for its even pixels and its odd ones. A word's lowest two bits pick the
size of a step, and the rest count the steps of its four pixels.
"""

import numpy as np

from l3.util.arrays import Array

_OFFSET = 2048  # which libcamera has the hardware subtract
_STRIP_ROWS = 64


def decompress(blocks: Array) -> Array:
    """H×N×8 bytes as H×N×8 uint16 codes."""
    steps = np.arange(1024)
    # By mode; the finest and the coarsest double their step part of the way up.
    sizes = [16 * np.maximum(steps, 2 * steps - 320), 64 * steps, 128 * steps]
    sizes.append(256 * np.maximum(steps, 2 * steps - 94))
    table = np.minimum(np.add(sizes, _OFFSET), 65535).astype(np.uint16)
    codes = np.empty(blocks.shape, np.uint16)
    for row in range(0, len(blocks), _STRIP_ROWS):
        words = np.ascontiguousarray(blocks[row : row + _STRIP_ROWS]).view("<i4")
        modes = words & 3
        counts = np.where(modes == 3, _absolute(words), _relative(words, modes == 2))
        for pixel, own in enumerate(counts):
            codes[row : row + _STRIP_ROWS, :, 2 * pixel : 2 * pixel + 2] = table[modes, own]
    return codes


def _relative(words: Array, coarse: Array) -> list[Array]:
    """The lower of the middle pixels, their difference, and each outer pixel against its neighbour."""
    lower, rise = words >> 2 & 511, (words >> 11 & 127) - 64
    at_top = coarse & (lower >= 384)  # where the last 128 steps are counted directly
    second = np.where(at_top, lower, lower - np.minimum(rise, 0))
    third = np.where(at_top, rise + 448, lower + np.maximum(rise, 0))
    first, fourth = (
        (inner - 64).clip(0, np.where(coarse, 384, 1023)) + (words >> shift & 127)
        for inner, shift in ((second, 18), (third, 25))
    )
    return [first, second, third, fourth]


def _absolute(words: Array) -> list[Array]:
    """Each 15 bits hold two counts below 176: four low bits of each, and their high parts in base 11."""
    counts = []
    for pair in words >> 2 & 32767, words >> 17 & 32767:
        highs = np.divmod(pair >> 8, 11)
        counts += [16 * highs[0] + (pair & 15), 16 * highs[1] + (pair >> 4 & 15)]
    return counts
