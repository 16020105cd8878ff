"""How drivers and cameras pack sensor codes into bytes."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from l3.errors import L3Error, suggest
from l3.io.pisp import decompress
from l3.util.arrays import Array

# Some bits of a code: (byte of the group, lowest bit in that byte, number of bits, lowest bit in the code)
_Field = tuple[int, int, int, int]
COMPRESSED = "pisp_comp1"
_SAMPLED_ROWS = 64
_NOISE = 0.1  # the roughness of bytes that are no picture
_COMMON_PERIOD = 12  # of tiles with a side of 2, 3, 4 or 6, and of every group


@dataclass(frozen=True)
class Packing:
    """A group of `group_bytes` bytes, and the fields in it of each of its codes of `bits` bits.

    A `continuous` packing (GenICam's) need not end a row with a whole group, nor even with a whole byte.
    """

    bits: int
    group_bytes: int
    codes: tuple[tuple[_Field, ...], ...]
    continuous: bool = False

    def row_bytes(self, width: int) -> int:
        """The fewest bytes that hold `width` codes."""
        if self.continuous:
            return -(-width * self.group_bytes // len(self.codes))
        return -(-width // len(self.codes)) * self.group_bytes

    def unpack(self, rows: Array, width: int) -> Array:
        """H×bytes uint8 as H×`width` uint16 or uint32 codes. Padding at the end of the rows is skipped."""
        length = -(-width // len(self.codes)) * self.group_bytes
        if rows.shape[1] < length:
            rows = np.pad(rows, [(0, 0), (0, length - rows.shape[1])])
        groups = rows[:, :length].reshape(len(rows), -1, self.group_bytes)
        return np.ascontiguousarray(self._decode(groups).reshape(len(rows), -1)[:, :width])

    def _decode(self, groups: Array) -> Array:
        if self.bits == 32:
            return np.asarray(np.ascontiguousarray(groups).view("<u4"), np.uint32)
        if self.bits == 16:  # a view is many times faster than two fields
            order = "<u2" if self.codes[0][0][3] == 0 else ">u2"
            return np.ascontiguousarray(np.ascontiguousarray(groups).view(order)[..., 0], np.uint16)
        codes = np.zeros((*groups.shape[:2], len(self.codes)), np.uint16 if self.bits < 16 else np.uint32)
        for place, fields in enumerate(self.codes):
            for byte, low, count, shift in fields:
                codes[..., place] |= ((groups[..., byte] >> low) & (2**count - 1)).astype(
                    codes.dtype
                ) << shift
        return codes

    def roughness(self, rows: Array, width: int) -> float:
        """The mean step between pixels of one colour, as a share of the range.

        A wrong packing takes noisy low bits for high ones, so it is far rougher than the right one.
        """
        codes = self.unpack(rows[:: max(1, len(rows) // _SAMPLED_ROWS)], width).astype(np.int64)
        if codes.size < 64 or width <= _COMMON_PERIOD:
            return 0.0
        steps = (np.abs(codes[:, step:] - codes[:, :-step]).mean() for step in (2, 4, _COMMON_PERIOD))
        return float(min(steps) / 2**self.bits)


class _Compressed(Packing):
    """Raspberry Pi 5's PISP_COMP1. Its codes fill 16 bits, whatever the sensor's depth."""

    def _decode(self, groups: Array) -> Array:
        return decompress(groups)


def _run(start: int, count: int) -> tuple[_Field, ...]:
    """The fields of `count` bits from bit `start` of a stream whose lowest bit comes first."""
    edges = sorted({start, start + count, *range(start + -start % 8, start + count, 8)})
    return tuple((low // 8, low % 8, high - low, low - start) for low, high in pairwise(edges))


def _stream(bits: int, pixels: int) -> Packing:
    """GenICam's "p" formats: each code follows the last, lowest bit first."""
    return Packing(bits, bits * pixels // 8, tuple(_run(n * bits, bits) for n in range(pixels)), bits % 8 > 0)


def _high_first(bits: int, pixels: int) -> Packing:
    """The same stream with the highest bit first, as in TIFF and DNG."""
    stream = _stream(bits, pixels)
    codes = tuple(
        tuple((byte, 8 - low - count, count, bits - shift - count) for byte, low, count, shift in fields)
        for fields in stream.codes
    )
    return replace(stream, codes=codes)


def _mipi(bits: int, pixels: int) -> Packing:
    """MIPI CSI-2: the high byte of each code, then their low bits as a stream."""
    low = bits - 8
    codes = tuple(((n, 0, 8, low), *_run(8 * pixels + n * low, low)) for n in range(pixels))
    return Packing(bits, bits * pixels // 8, codes)


def _gige(bits: int) -> Packing:
    """GigE Vision's "Packed" formats: two high bytes, with a nibble for the low bits of each between them."""
    low = bits - 8
    return Packing(bits, 3, (((0, 0, 8, low), (1, 0, low, 0)), ((2, 0, 8, low), (1, 4, low, 0))), True)


PACKINGS = {
    "u8": _stream(8, 1),
    "u16le": _stream(16, 1),
    "u16be": _high_first(16, 1),
    "u24le": _stream(24, 1),
    "u32le": _stream(32, 1),
    "mipi10": _mipi(10, 4),
    "mipi12": _mipi(12, 2),
    "mipi14": _mipi(14, 4),
    "10p": _stream(10, 4),
    "12p": _stream(12, 2),
    "14p": _stream(14, 4),
    "12packed": _gige(12),
    "10packed": _gige(10),
    "10msb": _high_first(10, 4),
    "12msb": _high_first(12, 2),
    "14msb": _high_first(14, 4),
    COMPRESSED: _Compressed(16, 8, ((),) * 8),
}


def usual_packing(bits: int | None) -> str:
    """The packing of a dump that names none: the smallest word that holds its codes."""
    return "u16le" if not bits or 8 < bits <= 16 else "u8" if bits <= 8 else "u32le"


def find_packing(name: str, bits: int | None = None) -> Packing:
    """The packing of that name, which must be able to hold codes of `bits` bits."""
    if name not in PACKINGS:
        raise L3Error(f"there is no packing {name!r}. {suggest(name, PACKINGS)}")
    if bits and bits > PACKINGS[name].bits:
        raise L3Error(f"{name} cannot hold {bits} bits. Correct --bits or --packing.")
    return PACKINGS[name]


def smoother_packing(rows: Array, width: int, name: str) -> str | None:
    """Another packing of the same size under which these rows plainly look more like a picture."""
    chosen = PACKINGS[name]
    roughness = {
        other: packing.roughness(rows, width)
        for other, packing in PACKINGS.items()
        if other == name or (packing.bits, packing.group_bytes) == (chosen.bits, chosen.group_bytes)
    }
    if name == "u8" and roughness[name] > _NOISE and not width % 8:
        roughness[COMPRESSED] = PACKINGS[COMPRESSED].roughness(rows, width)
    best = min(roughness, key=roughness.__getitem__)
    # Codes in the high bits of a word are smoother when swapped, only because they become small.
    blank_byte = name.startswith("u16") and not (chosen.unpack(rows[:_SAMPLED_ROWS], width) & 15).any()
    return best if roughness[name] > 3 * roughness[best] and not blank_byte else None
