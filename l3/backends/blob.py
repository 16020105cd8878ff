"""What the blobs of tables and of neural filters share.

The header has `L3TB`, the version, the blob's size, zlib's CRC-32 of everything from offset 16, and the 24
words of `l3_info`. Its last 16 bytes hold each site's colour in 2 bits, the lowest first. The version is 1
for a table, 2 for a neural filter, and 3 for one that is wide or has further inputs; a remosaic adds 256.
Sections follow from offset 128, each padded with zeros to a multiple of 64 bytes. A neural filter has a
table's ceilings, its sRGB sections and those of its smoothing (l3/table/blob.py).
"""

import re
import struct
import zlib

from l3.backends.integer_smoothing import IntegerSmoothing
from l3.backends.samples import srgb_stage
from l3.cfa import CFA
from l3.specs import Input, Output
from l3.util.arrays import Array

MAGIC = b"L3TB"
REMOSAIC = 256  # added to the version of a blob that gives a Bayer frame
ALIGNMENT = 64
_COLOURS = {"R": 1, "G": 2, "B": 3}
_COLOURED_SITES = 64
# The members of `l3_info` before the output's scale.
_INFO = re.findall(
    r"\w+",
    """tile_height tile_width patch block outputs views bands cases features two_sided classes filters
    weight_bits black_level white_level margin pivot saturated noise_shift shift""",
)


def pack(
    version: int,
    input: Input,
    output: Output,
    smoothing: IntegerSmoothing | None,
    sections: list[Array],
    **info: int,
) -> bytes:
    """The header, the ceilings and the other sections. A member of `l3_info` that is not given is 0."""
    cfa = input.cfa
    info |= {"tile_height": cfa.shape[0], "tile_width": cfa.shape[1], "outputs": len(output.channels)}
    info |= {"black_level": input.black_level, "white_level": input.white_level, "margin": input.margin}
    passes = (smoothing.passes, smoothing.darkest) if smoothing else (0, 0)
    fields = struct.pack(
        "<20i2f2i", *(info.get(name, 0) for name in _INFO), output.scale, output.offset, *passes
    )
    parts = [fields, site_colours(cfa)]
    for section in input.ceilings[cfa.indices(*cfa.shape)].astype("<i4"), *sections:
        parts += [section.tobytes(), bytes(-section.nbytes % ALIGNMENT)]
    body = b"".join(parts)
    version += REMOSAIC if output.space == "bayer" else 0
    return struct.pack("<4s3I", MAGIC, version, 16 + len(body), zlib.crc32(body)) + body


def output_sections(output: Output, smoothing: IntegerSmoothing | None) -> list[Array]:
    """The way to sRGB, and the smoothing."""
    matrix, curve = srgb_stage(output)
    return [matrix.astype("<i4"), curve.astype("<u2"), *(_smoothing(smoothing) if smoothing else [])]


def site_colours(cfa: CFA) -> bytes:
    """The last 16 bytes of a header: 2 bits for each site, if there is room for all."""
    names = [name for row in cfa.tile for name in row]
    bits = sum(_COLOURS.get(name, 0) << 2 * site for site, name in enumerate(names))
    return (bits if len(names) <= _COLOURED_SITES else 0).to_bytes(_COLOURED_SITES // 4, "little")


def _smoothing(smoothing: IntegerSmoothing) -> list[Array]:
    wide = smoothing.axes, smoothing.axis_biases, smoothing.inverse
    narrow = smoothing.inverse_ranges, smoothing.pass_scales.T, smoothing.chroma_gains
    return [array.astype("<i4") for array in wide] + [array.astype("<u2") for array in narrow]
