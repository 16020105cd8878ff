"""The piecewise-linear curve by which an HDR sensor sends 20 or more bits of light in 12."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from l3.errors import L3Error
from l3.raw import MAX_BITS, MAX_CODE, MAX_WIDE_CODE
from l3.util.arrays import Array

_MAX_LINEAR = 2**31 - 1


class Companding:
    """A curve through `knees`, which are (linear value, code) pairs. It starts at (0, 0), stated or not."""

    def __init__(self, knees: Iterable[tuple[int, int]]) -> None:
        given = [(int(linear), int(code)) for linear, code in knees]
        self.knees = tuple(given if given[:1] == [(0, 0)] else [(0, 0), *given])
        if len(self.knees) < 2:
            raise L3Error("the companding curve has no knees. Give them as linear value and code.")
        for before, after in pairwise(self.knees):
            if after[0] <= before[0] or after[1] <= before[1]:
                raise L3Error(
                    f"the companding curve falls or stands still from {before} to {after}, so it cannot be "
                    "undone. Give knees in which both the linear value and the code rise."
                )
        self.linear_white, self.top_code = self.knees[-1]
        if self.top_code > min(self.linear_white, MAX_CODE) or self.linear_white > _MAX_LINEAR:
            raise L3Error(
                f"the companding curve ends at {self.knees[-1]}. Give each knee's linear value (at most 31 "
                "bits) first, and then its smaller code (at most 16 bits)."
            )

    @classmethod
    def parse(cls, text: str) -> Companding:
        """Read knees such as `2048:2048,65536:3040,1048575:4095`."""
        knees = [re.fullmatch(r"\s*(\d{1,10})\s*:\s*(\d{1,10})\s*", part) for part in text.split(",")]
        if not all(knees):
            raise L3Error(f"{text!r} is not a list of LINEAR:CODE knees. Write it like 2048:2048,65535:4095.")
        return cls((int(knee[1]), int(knee[2])) for knee in knees if knee)

    def __str__(self) -> str:
        return ",".join(f"{linear}:{code}" for linear, code in self.knees[1:])

    def compress(self, linear: Array) -> Array:
        """The nearest uint16 codes to linear values, as the sensor sends them."""
        return np.asarray(np.rint(np.interp(linear, *np.transpose(self.knees))), np.uint16)

    def linear_table(self, white: int | None = None) -> Array:
        """The exact linear value of each code of the sensor, up to `white`: uint16 if that holds them."""
        white = self.linear_white if white is None else white
        if white > self.linear_white:
            raise L3Error(
                f"a white level of {white} does not fit the companding curve. "
                f"Give a linear value up to {self.linear_white}."
            )
        if white > MAX_WIDE_CODE:
            raise L3Error(
                f"the companding curve reaches {white}, which is past the limit of {MAX_BITS} bits. "
                f"Check its knees, or give --white {MAX_WIDE_CODE} to clip there."
            )
        return self._linear_values().clip(0, white).astype(np.uint16 if white <= MAX_CODE else np.uint32)

    def table(self, black: int = 0, white: int | None = None) -> Array:
        """The linear uint16 code for each code of the sensor, as `l3_expansion` gives it in C.

        `black` and `white` are linear values. Black keeps its value, a white above 65535 is scaled down to
        that, and brighter codes clip. So a lower `white` trades highlights for finer steps in the dark.
        """
        white = self.linear_white if white is None else white
        if not 0 <= black < min(white, MAX_CODE) or white > self.linear_white:
            raise L3Error(
                f"a black level of {black} and a white level of {white} do not fit the companding curve. "
                f"Give linear values with 0 ≤ black < white ≤ {self.linear_white}."
            )
        above_black = self._linear_values().clip(0, white) - black
        scaled = _rounded(above_black * (min(white, MAX_CODE) - black), white - black)
        return np.asarray(black + scaled, np.uint16)

    def expand(self, codes: Array, white: int | None = None) -> Array:
        """The sensor's codes looked up in `linear_table`."""
        if codes.dtype.kind not in "ui" or codes.min() < 0 or codes.max() > self.top_code:
            raise L3Error(
                f"codes run from {codes.min():g} to {codes.max():g}, but the companding curve takes whole "
                f"numbers up to {self.top_code}. Check its knees, and that the frame is not linear already."
            )
        return np.asarray(self.linear_table(white)[codes])

    def _linear_values(self) -> Array:
        parts = [
            start + _rounded(np.arange(last - first, dtype=np.int64) * (end - start), last - first)
            for (start, first), (end, last) in pairwise(self.knees)
        ]
        return np.concatenate([*parts, [self.linear_white]])


def _rounded(numerator: Array, denominator: int) -> Array:
    """The nearest whole quotient, in integers, so that every machine agrees."""
    return np.asarray((numerator + denominator // 2) // denominator)
