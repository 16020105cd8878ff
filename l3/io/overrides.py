"""From what a file states to a `Raw`: options overrule the file, and a model fills in what both leave out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from l3.cfa import CFA
from l3.companding import Companding
from l3.errors import L3Error, suggest
from l3.io.code_range import aligned_scale, as_codes, clipped, headroom, without_strays
from l3.io.stored import StoredFrame
from l3.io.white_level import with_true_white
from l3.raw import MAX_BITS, MAX_CODE, MAX_WIDE_CODE, Raw
from l3.specs import Input
from l3.util.arrays import Array

_Fields = dict[str, Any]  # keywords of `Raw`
_BALANCES = ("as-shot", "grey-world", "none")
_OWN_LEVELS = "Give the frame's own levels (--bits or --white, and --black)."


@dataclass(frozen=True)
class Overrides:
    """The keywords of `read_raw` that say what the codes mean."""

    defaults: Input | None = None
    bits: int | None = None
    cfa: CFA | str | None = None
    black_level: float | Sequence[float] | Array | None = None
    white_level: int | None = None
    white_balance: str | Sequence[float] = "as-shot"
    xyz_to_camera: Sequence[float] | Array | None = None
    orientation: int | None = None
    pixel_aspect: float | None = None
    companding: Companding | str | Sequence[tuple[int, int]] | None = None

    def __post_init__(self) -> None:
        if self.bits is not None and not 1 <= self.bits <= MAX_BITS:
            raise L3Error(f"codes of {self.bits} bits are not possible. Give 1 to {MAX_BITS}.")

    def apply(self, frame: StoredFrame, finding_clip: bool = True) -> Raw:
        """The frame as these options describe it, and unless told not to, with the clip that it shows."""
        facts, notes, codes = dict(frame.facts), dict(frame.notes), as_codes(frame)
        given = self._given(self._tile(codes, facts, notes))
        model, told_white = self.defaults, self.bits or self.white_level
        if "white_level" in facts:
            if self.companding is not None:
                raise L3Error("states its own levels, so its codes are linear. Leave --companding out.")
            if self.bits:
                given.setdefault("white_level", 2**self.bits - 1)
            if codes.dtype.kind != "f":
                codes = clipped(codes, max(facts["white_level"], given.get("white_level", 0)), notes)
        elif self.companding is not None:
            codes = self._expanded(codes, _curve(self.companding), facts, given, notes)
        elif model and model.companding and not self.white_level and _are_companded(codes, model):
            given["white_level"] = model.white_level
            codes = self._expanded(codes, _curve(model.companding), facts, given, notes)
        else:
            self._add_levels(replace(frame, codes=codes), facts, given, notes)
        white = (facts | given)["white_level"]
        from_camera = "camera" in facts and codes.dtype.kind == "f"
        if from_camera and ("white_level" in frame.facts or not (told_white or model)):
            facts["clip_levels"] = facts.get("clip_levels") or headroom(codes, facts | given)
        elif not (model and model.margin):
            codes = without_strays(codes, white, notes)
        settled = {*given, *(["neutral"] if not _is_as_shot(self.white_balance) else [])}
        said = tuple(note for about, note in notes.items() if about not in settled)
        raw = Raw(codes, **(facts | given), notes=said)
        raw.check_range(model.margin if model else 0)
        # A model of photographs takes finished pictures, whose flat highlights are no sensor's clip.
        if finding_clip and self.white_level is None and not (model and model.white_level <= 255):
            raw = with_true_white(raw)
        return _balanced(raw, self.white_balance)

    def _tile(self, codes: Array, facts: dict[str, Any], notes: dict[str, str]) -> CFA:
        stated: CFA | None = facts.get("cfa")
        cfa = CFA.parse(self.cfa) if isinstance(self.cfa, str) else self.cfa
        cfa = cfa or stated or (self.defaults.cfa if self.defaults else None)
        if cfa is None and "camera" in facts and not _shows_tile(codes):
            cfa, notes["cfa"] = CFA.parse("W"), "names no tile and shows none, so it is taken as monochrome"
        if cfa is None:
            raise L3Error(
                "holds bare codes, which do not say what their tile is. Give --cfa, such as RGGB, or W for "
                "monochrome."
            )
        if facts.get("planes") is not None and cfa != stated:
            raise L3Error("is demosaicked already, so it has no tile. Leave --cfa out.")
        if stated and cfa.channels != stated.channels:
            dropped = [facts.pop(name, None) for name in ("neutral", "xyz_to_camera")]
            facts.pop("clip_levels", None)
            if any(value is not None for value in dropped):
                notes["neutral"] = f"its white balance and matrix are for {stated}, and are left out"
        facts["cfa"] = cfa
        return cfa

    def _given(self, cfa: CFA) -> dict[str, Any]:
        """The fields of `Raw` that the options settle."""
        fields = {
            "cfa": None if self.cfa is None else cfa,
            "black_level": None if self.black_level is None else black_pattern(self.black_level, cfa),
            "white_level": self.white_level,
            "xyz_to_camera": None if self.xyz_to_camera is None else _rows_of_three(self.xyz_to_camera),
            "orientation": self.orientation,
            "pixel_aspect": self.pixel_aspect,
        }
        return {name: value for name, value in fields.items() if value is not None}

    def _add_levels(self, frame: StoredFrame, facts: _Fields, given: _Fields, notes: dict[str, str]) -> None:
        """Bare codes have the model's levels, unless they are said to have another depth."""
        model, depth = self.defaults, self.bits or int(self.white_level or 0).bit_length()
        codes, largest = frame.codes, frame.largest
        if codes.dtype == np.uint32 and "camera" in facts:
            largest = 2 ** int(codes.max()).bit_length() - 1
        if model and depth in (0, model.white_level.bit_length()):
            shortfall = model.white_level.bit_length() - largest.bit_length()
            if not depth and (shortfall > 0 or (shortfall and largest not in (255, MAX_CODE))):
                raise L3Error(
                    f"can hold codes up to {largest}, and the model's white level is {model.white_level}. "
                    + _OWN_LEVELS
                )
            if "black_level" not in given and codes.max() < model.black_level / 2:
                raise L3Error(
                    f"holds codes up to {codes.max():g}, far below the model's black level of "
                    f"{model.black_level}. {_OWN_LEVELS}"
                )
            black, white = model.black_level, model.white_level if depth else min(model.white_level, largest)
            notes.pop("black_level", None)
        else:
            if not depth and largest >= MAX_CODE and not frame.fill_words:
                if (
                    "camera" not in facts or largest > MAX_WIDE_CODE
                ):  # only formats made for cameras are known to fill their words
                    raise L3Error(
                        f"does not say how many bits its codes have (they reach {codes.max():g}). "
                        "Give --bits."
                    )
                notes["white_level"] = (
                    f"its codes are taken to have {largest.bit_length()} bits. Give --bits or --white"
                )
            if model and model.black_level and "black_level" not in facts:
                notes["black_level"] = "its depth is not the model's, so black is taken as 0. Give --black"
            black, white = 0, 2**depth - 1 if depth else largest
        scale: float = 1
        if frame.fill_words and self.white_level is None:
            scale = 2 ** (16 - white.bit_length())
        elif largest >= MAX_CODE and self.white_level is None:
            lowest_black = float(np.min(given.get("black_level", black) if self.bits else black))
            scale = aligned_scale(codes, white.bit_length(), lowest_black, notes)
        if self.bits and "black_level" in given:
            given["black_level"] = given["black_level"] * scale
        facts.setdefault("black_level", black * scale)
        facts["white_level"] = round(white * scale)

    def _expanded(
        self,
        codes: Array,
        curve: Companding,
        facts: dict[str, Any],
        given: dict[str, Any],
        notes: dict[str, str],
    ) -> Array:
        """Undo the companding, exactly."""
        if self.defaults:
            notes.pop("black_level", None)
        facts["black_level"] = self.defaults.black_level if self.defaults else 0
        white = given.setdefault("white_level", curve.linear_white)
        facts["linearisation"] = curve.linear_table(white)
        return curve.expand(without_strays(codes, curve.top_code, notes), white)


def _are_companded(codes: Array, model: Input) -> bool:
    """Whether codes are as a tuned sensor sends them, but for a few strays, and not linear already."""
    top = model.companding[-1][1]
    return bool(without_strays(codes, top, {}).max() <= top)


def _shows_tile(codes: Array) -> bool:
    """Whether adjacent pixels differ more than those two apart, as they do only behind colour filters."""
    rows = codes[:: max(1, len(codes) // 256) | 1].astype(np.float32)
    if rows.shape[1] < 3:
        return True
    near, far = (np.abs(rows[:, step:] - rows[:, :-step]).mean() for step in (1, 2))
    return bool(near > 1.05 * far)


def _curve(knees: Companding | str | Sequence[tuple[int, int]]) -> Companding:
    if isinstance(knees, str):
        return Companding.parse(knees)
    return knees if isinstance(knees, Companding) else Companding(knees)


def black_pattern(levels: float | Sequence[float] | Array, cfa: CFA) -> float | Array:
    """One black level, or one for each site or channel, as `Raw` takes it."""
    values = np.asarray(levels, np.float64)
    sites = cfa.indices(*cfa.shape)
    if values.size == 1:
        return float(values.item())
    if values.ndim == 2:
        return values
    if values.size in (sites.size, len(cfa.channels)):
        return values.reshape(cfa.shape) if values.size == sites.size else values[sites]
    raise L3Error(
        f"{values.size} black levels do not fit the tile {cfa}. "
        f"Give one, one for each of its {sites.size} pixels, or one for each of {', '.join(cfa.channels)}."
    )


def _rows_of_three(numbers: Sequence[float] | Array) -> Array:
    matrix = np.asarray(numbers, np.float64)
    return matrix if matrix.size % 3 else matrix.reshape(-1, 3)


def _is_as_shot(balance: str | Sequence[float]) -> bool:
    return isinstance(balance, str) and balance.lower() == "as-shot"


def _balanced(raw: Raw, balance: str | Sequence[float]) -> Raw:
    if not isinstance(balance, str):
        return replace(raw, neutral=tuple(1 / gain if gain else 0.0 for gain in balance))
    balance = balance.lower().replace("gray", "grey")
    if balance not in _BALANCES:
        raise L3Error(f"there is no white balance {balance!r}. {suggest(balance, _BALANCES)} Or give gains.")
    if balance == "as-shot":
        return raw
    return replace(raw, neutral=raw.grey_world() if balance == "grey-world" else None)
