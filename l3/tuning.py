"""What a camera needs beside its model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field, replace
from typing import Any

import numpy as np

from l3.cfa import CFA
from l3.companding import Companding
from l3.errors import L3Error
from l3.raw import MAX_BITS, Raw
from l3.shading import GainMap, Shading
from l3.specs import Input, Noise
from l3.util.arrays import Array

MAX_LIGHTS = 32
MAX_GRID_SIDE = 65
MAX_SHADING_GAIN = 16
MAX_DEFECTS = 1 << 16
DAYLIGHT_K = 6504.0
_KELVINS = 1000, 50_000
_GRID_SIDE = 33
_PREFIX = "tuning."
_BY_LIGHT = "neutrals", "matrices", "shading"


@dataclass(frozen=True, eq=False)
class ByLight:
    """One array of `values` for each of some rising colour temperatures.

    Between them it is linear in the inverse temperature, as in a DNG, and beyond them it is constant.

        ByLight((2856, 6504), np.array([[0.9, 1, 0.3], [0.5, 1, 0.8]])).at(4000)
    """

    kelvins: tuple[float, ...]
    values: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "kelvins", tuple(map(float, self.kelvins)))
        object.__setattr__(self, "values", np.asarray(self.values, np.float64))
        if not 1 <= len(self.kelvins) == len(self.values) <= MAX_LIGHTS:
            raise L3Error(f"a tuning holds 1 to {MAX_LIGHTS} lights. Give one value for each temperature.")
        low, high = _KELVINS
        if not (np.diff([low - 1, *self.kelvins, high + 1]) > 0).all():
            shown = ", ".join(f"{kelvin:g}" for kelvin in self.kelvins)
            raise L3Error(f"its lights are at {shown} K. Give rising temperatures from {low} to {high} K.")
        if not np.isfinite(self.values).all():
            raise L3Error("it holds NaN or infinity. Give finite numbers.")

    def at(self, kelvin: float) -> Array:
        """The value under a light of this temperature."""
        places = -1 / np.array(self.kelvins)
        weights = [np.interp(-1 / kelvin, places, row) for row in np.eye(len(places))]
        return np.tensordot(weights, self.values, 1)


@dataclass(frozen=True)
class Look:
    """How a picture is finished. 0 turns a stage off, and 1 is its usual strength.

    `stops` is added to the automatic exposure. `curve` holds what becomes of evenly spaced sRGB values from
    0 to 1.
    """

    stops: float = 0.0
    local_tone: float = 0.0
    sharpening: float = 0.0
    curve: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        for name, low, high in ("stops", -8, 8), ("local_tone", 0, 1), ("sharpening", 0, 4):
            if not low <= (value := getattr(self, name)) <= high:
                raise L3Error(
                    f"{value:g} is not possible for {name.replace('_', ' ')}. Give {low} to {high}."
                )


@dataclass(frozen=True, eq=False)
class Tuning:
    """A camera's levels, flaws and colours, which `l3 tune` stores in its model as `model.tuning`.

    The sensor sends codes of `bits` bits, which `companding` expands. `black_level` (one number, or a 2-D
    pattern that repeats like the tile) and `white_level` are linear codes. `clip_levels` is where each
    channel clips, with white at 1. `defects` is N×2 rows and columns in a frame of `shape`.

    By light, and in the order of `cfa.channels`: `neutrals` holds the C responses to white, at any scale;
    `matrices` the 3×C matrix from channels over their neutral to linear sRGB; and `shading` C×V×U gains from
    edge to edge of the frame (or one V×U grid for all channels, or one for each site).

    `noise` pairs rising sensor gains with the noise at each. `infrared` is each channel's response to an
    infrared lamp, for a tile with an `IR` channel. `from_outputs`, C×O, takes the model's results back to
    the channels' levels. `sources` says where each part came from.

        Tuning(CFA.parse("RGGB"), bits=10, black_level=64, white_level=1023)
    """

    cfa: CFA
    bits: int
    black_level: float | Array
    white_level: int
    _: KW_ONLY
    clip_levels: tuple[float, ...] = ()
    companding: Companding | None = None
    shape: tuple[int, int] | None = None
    defects: Array = field(default_factory=lambda: np.zeros((0, 2), np.int32))
    neutrals: ByLight | None = None
    matrices: ByLight | None = None
    shading: ByLight | None = None
    noise: tuple[tuple[float, Noise], ...] = ()
    infrared: tuple[float, ...] = ()
    from_outputs: Array | None = None
    look: Look = Look()
    sources: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._check_levels()
        count, names = len(self.cfa.channels), ", ".join(self.cfa.channels)
        grids = self.shading.values.shape[1:-2] if self.shading else None
        for what, shape, wanted in (
            ("clip levels", np.shape(self.clip_levels or range(count)), (count,)),
            ("infrared responses", np.shape(self.infrared or range(count)), (count,)),
            ("neutrals", self.neutrals and self.neutrals.values.shape[1:], (count,)),
            ("colour matrices", self.matrices and self.matrices.values.shape[1:], (3, count)),
            ("shading grids", None if grids in ((1,), (np.size(self.cfa.tile),)) else grids, (count,)),
        ):
            if shape not in (None, wanted):
                raise L3Error(f"its {what} are for another tile. Give them for the channels {names}.")
        if self.neutrals and self.neutrals.values.min() <= 0:
            raise L3Error("a channel gives nothing on white. Give positive neutrals.")
        if self.shading and not 0 < self.shading.values.min() <= self.shading.values.max() < MAX_SHADING_GAIN:
            raise L3Error(
                f"its shading has gains beyond 0 to {MAX_SHADING_GAIN}. Check the flat or the table."
            )
        if self.shading and not all(2 <= side <= MAX_GRID_SIDE for side in self.shading.values.shape[2:]):
            raise L3Error(f"its shading grid does not fit. Use 2 to {MAX_GRID_SIDE} points a side.")
        if len(self.defects) > MAX_DEFECTS:
            raise L3Error(f"it lists {len(self.defects)} defects. List at most {MAX_DEFECTS}.")
        if not (np.diff([0, *(gain for gain, _ in self.noise)]) > 0).all():
            raise L3Error("its noise is not in order of gain. Give rising gains above 0.")

    def _check_levels(self) -> None:
        top = max(self.white_level, self.companding.linear_white if self.companding else 0)
        if not 1 <= self.bits <= MAX_BITS or top >> MAX_BITS:
            needed = max(self.bits, int(top).bit_length())
            raise L3Error(
                f"frames that reach {top} need {needed} bits, and the limit is {MAX_BITS}. "
                "Check --white and the knees of --companding."
            )
        if not 0 <= self.blacks.min() <= self.blacks.max() < self.white_level:
            raise L3Error(
                f"a black level of {self.blacks.mean():g} and a white level of {self.white_level} are not "
                "possible. Give --black and --white with 0 ≤ black < white."
            )

    @classmethod
    def of(cls, raw: Raw) -> Tuning:
        """What one frame says of its camera: its levels and noise, and its colours in its own light."""
        neutral, matrix = raw.neutral, None
        if raw.xyz_to_camera is not None:
            own, matrix = raw.colours()
            neutral = tuple(own)
        return cls(
            raw.cfa,
            int(raw.white_level).bit_length(),
            raw.black_level,
            int(raw.white_level),
            clip_levels=raw.clip_levels or (),
            shape=raw.codes.shape,
            neutrals=None if neutral is None else ByLight((DAYLIGHT_K,), np.array([neutral])),
            matrices=None if matrix is None else ByLight((DAYLIGHT_K,), matrix[None]),
            shading=ByLight((DAYLIGHT_K,), shading_grids(raw.shading, raw.cfa)[None])
            if raw.shading
            else None,
            noise=((1.0, raw.noise),) if raw.noise else (),
        )

    def for_frame(self, raw: Raw) -> Tuning:
        """This tuning for a frame of its camera. The frame's levels stand, and what else it states."""
        own = Tuning.of(raw)
        on_levels = raw.white_level == self.white_level and np.ptp(raw.blacks) == 0
        is_whole = raw.cfa == self.cfa and self.shape in (None, raw.codes.shape)
        is_default = on_levels and is_whole and raw.blacks.mean() == round(self.blacks.mean())
        return replace(
            self,
            cfa=raw.cfa,
            bits=own.bits,
            black_level=self.black_level if is_default else raw.black_level,
            white_level=own.white_level,
            clip_levels=own.clip_levels or self.clip_levels,
            companding=None,
            shape=own.shape,
            defects=self.defects[: len(self.defects) * is_whole],
            neutrals=self.neutrals or own.neutrals,
            matrices=self.matrices or (own.matrices if self.from_outputs is None else None),
            shading=own.shading or self._shading_from(self.cfa.origin_of(raw.cfa) or (0, 0)),
            noise=own.noise or self.noise,
        )

    def as_input(self, input: Input) -> Input:
        """A model's `input` with the tile and the levels of this camera's frames."""
        return replace(
            input,
            cfa=self.cfa,
            black_level=round(self.blacks.mean()),
            white_level=self.white_level,
            margin=0,
            companding=self.companding.knees if self.companding else (),
        )

    def frame(self, codes: Array, origin: tuple[int, int] = (0, 0)) -> Raw:
        """The sensor's H×W codes, which start at `origin` (row, column) in the tile, as a raw frame."""
        codes = self.companding.expand(codes, self.white_level) if self.companding else codes
        blacks = np.roll(self.blacks, np.negative(origin), (0, 1))
        return Raw(codes, self.cfa.shifted(origin), blacks, self.white_level)

    def balance_for(self, neutral: Sequence[float]) -> Array:
        """The gains that make this response to white grey, once infrared is removed."""
        visible = np.array(neutral, np.float64)
        if "IR" in self.cfa.channels:
            infrared, leaks = self.cfa.channels.index("IR"), np.array(self.infrared or [1.0] * len(visible))
            visible -= leaks / leaks[infrared] * visible[infrared]
        if visible.max() <= max(neutral) / 64:
            return np.ones(len(visible))
        return np.asarray(visible.max() / visible.clip(visible.max() / 64))

    @property
    def blacks(self) -> Array:
        """The black level as a 2-D pattern."""
        return np.atleast_2d(np.asarray(self.black_level, np.float64))

    def noise_at(self, gain: float) -> Noise | None:
        """The noise at a sensor gain. Beyond the measured gains, it is in proportion to the gain."""
        if not self.noise:
            return None
        gains, shots, reads = np.transpose([(own, noise.shot, noise.read) for own, noise in self.noise])
        beyond = gain / np.clip(gain, gains[0], gains[-1])
        return Noise(*(float(np.interp(gain, gains, each) * beyond) for each in (shots, reads)))

    def shading_at(self, kelvin: float, shape: tuple[int, int]) -> Shading | None:
        """The shading under a light, for frames of this height and width."""
        if self.shading is None:
            return None
        grids, (height, width) = self.shading.at(kelvin), self.cfa.shape
        spacing, maps = (1 / (grids.shape[1] - 1), 1 / (grids.shape[2] - 1)), []
        for (y, x), channel in np.ndenumerate(self.cfa.indices(height, width)):
            plane = channel if len(grids) == len(self.cfa.channels) else (y * width + x) % len(grids)
            maps.append(GainMap(grids[plane], np.s_[y::height], np.s_[x::width], (0, 0), spacing))
        return Shading(shape, tuple(maps))

    def header(self) -> dict[str, Any]:
        """Its part of a model file's JSON."""
        return {
            "cfa": str(self.cfa),
            "bits": self.bits,
            "black_level": np.asarray(self.black_level, np.float64).tolist(),
            "white_level": self.white_level,
            "clip_levels": list(map(float, self.clip_levels)),
            "companding": self.companding and str(self.companding),
            "shape": self.shape and list(map(int, self.shape)),
            "kelvins": {name: list(own.kelvins) for name, own in self._by_light().items()},
            "noise": [[float(gain), float(noise.shot), float(noise.read)] for gain, noise in self.noise],
            "infrared": list(map(float, self.infrared)),
            "look": asdict(self.look) | {"curve": list(self.look.curve)},
            "sources": self.sources,
        }

    def tensors(self) -> dict[str, Array]:
        """Its part of a model file's arrays."""
        arrays = {name: own.values for name, own in self._by_light().items()}
        arrays["defects"] = np.asarray(self.defects, np.int32)
        if self.from_outputs is not None:
            arrays["from_outputs"] = self.from_outputs
        return {_PREFIX + name: array for name, array in arrays.items()}

    @classmethod
    def restore(cls, header: dict[str, Any], tensors: dict[str, Array]) -> Tuning:
        """Undo `header` and `tensors`."""
        black = header["black_level"]
        look: dict[str, Any] = header["look"] | {"curve": tuple(header["look"]["curve"])}
        by_light: dict[str, Any] = {
            name: ByLight(kelvins, tensors[_PREFIX + name]) for name, kelvins in header["kelvins"].items()
        }
        return cls(
            CFA.parse(header["cfa"]),
            header["bits"],
            np.array(black) if isinstance(black, list) else black,
            header["white_level"],
            clip_levels=tuple(header["clip_levels"]),
            companding=header["companding"] and Companding.parse(header["companding"]),
            shape=header["shape"] and tuple(header["shape"]),
            defects=tensors[_PREFIX + "defects"],
            noise=tuple((gain, Noise(shot, read)) for gain, shot, read in header["noise"]),
            infrared=tuple(header["infrared"]),
            from_outputs=tensors.get(_PREFIX + "from_outputs"),
            look=Look(**look),
            sources=header["sources"],
            **by_light,
        )

    def _shading_from(self, origin: tuple[int, int]) -> ByLight | None:
        """The shading for frames that start at this place in the tile. Grids for each site move with it."""
        if not self.shading or self.shading.values.shape[1] in (1, len(self.cfa.channels)):
            return self.shading
        sites = np.roll(
            np.arange(np.size(self.cfa.tile)).reshape(self.cfa.shape), np.negative(origin), (0, 1)
        )
        return replace(self.shading, values=self.shading.values[:, sites.ravel()])

    def _by_light(self) -> dict[str, ByLight]:
        return {name: own for name in _BY_LIGHT if (own := getattr(self, name))}


def shading_grids(shading: Shading, cfa: CFA) -> Array:
    """Gains as `Tuning.shading` holds them: for each site, or for each channel if it has one site."""
    grids = np.ones((*cfa.shape, _GRID_SIDE, _GRID_SIDE))
    for y in range(cfa.shape[0]):
        rows, down = _between(y, cfa.shape[0], shading.shape[0])
        lines = np.array([[shading.gain(row, row + 1)[0] for row in own] for own in rows])
        lines = np.einsum("kv,kvx->vx", down, lines)
        for x in range(cfa.shape[1]):
            columns, across = _between(x, cfa.shape[1], shading.shape[1])
            grids[y, x] = (lines[:, columns] * across).sum(axis=1)
    by_site = grids.reshape(-1, _GRID_SIDE, _GRID_SIDE).clip(1e-3, MAX_SHADING_GAIN - 1e-3)
    return (
        by_site[cfa.indices(*cfa.shape).ravel().argsort()] if len(by_site) == len(cfa.channels) else by_site
    )


def _between(start: int, period: int, size: int) -> tuple[Array, Array]:
    """The two pixels of a site that are nearest to each point of a grid, and their weights."""
    pixels = np.arange(min(start, size - 1), size, period)
    places = (np.linspace(0, size, _GRID_SIDE) - 0.5 - start) / period
    first = np.floor(places).astype(int).clip(0, max(len(pixels) - 2, 0))
    return pixels.take([first, first + 1], mode="clip"), np.array([1 - (places - first), places - first])
