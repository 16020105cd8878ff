"""Where a frame's codes lie in their words, and what is done with those that lie outside its levels."""

from typing import Any

import numpy as np

from l3.errors import L3Error
from l3.io.stored import MOST_EMBEDDED_ROWS, StoredFrame
from l3.raw import MAX_CODE
from l3.util.arrays import Array

_STRAY_SHARE, _FEW_STRAYS = 1e-3, 4


def as_codes(frame: StoredFrame) -> Array:
    """Codes as uint16 or uint32 where that loses nothing, and otherwise as float32."""
    codes = frame.codes
    if codes.dtype.kind == "u" and codes.itemsize <= 2:
        return np.ascontiguousarray(codes, np.uint16)
    lowest, highest = codes.min(), codes.max()
    if not np.isfinite([lowest, highest]).all():
        raise L3Error("holds NaN or infinity. Replace them with sensor codes.")
    whole = codes.dtype.kind != "f" or not (codes % 1).any()
    if not whole and highest < 2 and "white_level" not in frame.facts:
        raise L3Error("holds fractions up to about 1, not sensor codes. Multiply them by the white level.")
    white = frame.facts.get("white_level", np.inf)
    if not whole or lowest < 0 or highest >= 2**32 or (codes.dtype.kind == "f" and highest > white):
        return codes.astype(np.float32, order="C", copy=False)
    return codes.astype(np.uint16 if highest <= MAX_CODE else np.uint32, order="C", copy=False)


def clipped(codes: Array, white: int, notes: dict[str, str]) -> Array:
    """The codes of a file that states its white level, above which they mean nothing."""
    highest = int(codes.max())
    if highest >> int(white).bit_length():
        notes["white_level"] = f"codes reach {highest}, and are clipped at its white level of {white}"
    return np.minimum(codes, white) if highest > white > 0 else codes


def headroom(codes: Array, fields: dict[str, Any]) -> tuple[float, ...] | None:
    """The clip levels of floating-point codes that go on above white: the highest that they reach."""
    black, white, highest = float(np.max(fields["black_level"])), fields["white_level"], float(codes.max())
    return (
        ((highest - black) / (white - black),) * len(fields["cfa"].channels)
        if highest > white > black
        else None
    )


def without_strays(codes: Array, white: int, notes: dict[str, str]) -> Array:
    """Clip the few codes that need more bits than `white` has. Many mean a wrong description."""
    limit = 1 << int(white).bit_length()
    if white < 1 or (highest := codes.max()) < limit:
        return codes
    counts = np.count_nonzero(codes >= limit, axis=1)
    if counts.max() > max(codes.shape[1] // 8, _FEW_STRAYS):
        inner = np.flatnonzero(counts == 0)
        before, after = (inner[0], len(codes) - 1 - inner[-1]) if len(inner) else (0, 0)
        if len(inner) + before + after == len(codes) and before + after <= min(
            MOST_EMBEDDED_ROWS, len(inner) // 4
        ):
            raise L3Error(
                f"its outermost rows alone hold codes far above the white level of {white}. If they are "
                f"embedded data, give --embedded-rows {before},{after}, and any --size without them."
            )
    if counts.sum() > max(_STRAY_SHARE * codes.size, min(_FEW_STRAYS, codes.size // 100)):
        return codes
    notes["strays"] = (
        f"{counts.sum()} codes reach up to {highest:.0f}, and are clipped at the white level of {white}"
    )
    return np.minimum(codes, white)


def aligned_scale(codes: Array, depth: int, black: float, notes: dict[str, str]) -> float:
    """The factor by which codes of `depth` bits are larger for standing in the high bits of their words.

    The low bits are empty, or on NVIDIA's Jetson repeat the high ones. Some Jetsons fill only 14 bits.
    """
    if codes.dtype.kind != "u":
        return 1
    overflows, sample = int(codes.max()) >> depth, codes[::16]
    varied = len(np.unique(sample)) > 4
    for top in (16, 15, 14) if depth <= 16 else (24,):
        shift = top - depth
        if shift < 1 or int(codes.max()) >> top:
            continue
        # A dark frame fits under several tops, but repeats its bits under one alone.
        for repeats in (False, True) if shift <= depth and overflows and varied else (False,):
            if (repeats or top in (16, 24)) and all(
                _fits(own, depth, shift, repeats) for own in (sample, codes)
            ):
                scale: float = (2**top - 1) / (2**depth - 1) if repeats else 2**shift
                if overflows or (varied and black and np.quantile(sample, 0.01) > 0.75 * black * scale):
                    notes["scale"] = (
                        f"its {depth}-bit codes stand in the high bits of {top}, "
                        f"so the levels are × {scale:.4g}"
                    )
                    return scale
                if varied:
                    notes["scale"] = (
                        f"its codes are all multiples of {scale}. If they fill {top} bits, give --bits {top}"
                    )
                return 1
    return 1


def _fits(codes: Array, depth: int, shift: int, repeats: bool) -> bool:
    low = codes & (2**shift - 1)
    return bool((low == (codes >> depth if repeats else 0)).all())
