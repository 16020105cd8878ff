"""A raw frame: sensor codes, and what is known about them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from l3.cfa import CFA
from l3.colour import D65_XYZ
from l3.colour_profile import Calibration, balanced_to_srgb, nearest_daylight, scaled_to_srgb
from l3.errors import L3Error
from l3.exif import Exif
from l3.shading import Shading
from l3.specs import Noise
from l3.util.arrays import Array

MAX_PIXELS = 500_000_000
MAX_CODE = 65535  # of 16 bits
MAX_BITS = 24  # float32 holds every such code
MAX_WIDE_CODE = 2**MAX_BITS - 1
_SAMPLED_TILES = 1 << 16


def check_size(height: int, width: int) -> None:
    """Refuse a frame that is empty or too large, before anything is allocated for it."""
    if min(height, width) < 1:
        raise L3Error(f"a frame of {width}x{height} pixels is empty. Check the file, or the size given.")
    if height * width > MAX_PIXELS:
        raise L3Error(
            f"a frame of {width}x{height} pixels is over the limit of {MAX_PIXELS // 10**6} megapixels. "
            "Crop it, or check its header."
        )


@dataclass(frozen=True, eq=False)
class Raw:
    """H×W sensor codes, the way up that the sensor read them.

    `codes` are linear: uint16 where that holds them, uint32 for up to 24 bits, and float32 for a file of
    fractions, whose values may lie below 0 and above `white_level`.
    `black_level` is one number, or a 2-D array that repeats from the top-left pixel like the tile.
    `neutral` is each channel's response to the scene's white (the as-shot white balance) at any scale, and
    `xyz_to_camera` the C×3 colour matrix; both are in the order of `cfa.channels`. `orientation` is the
    EXIF number that turns the frame upright, and `pixel_aspect` a pixel's width over its height.

    `noise` is the variance that the file states, before shading and white balance. `crop` is the part meant
    to be shown, as (top, left, height, width) in `codes`, and `shading` the gain that undoes the lens.
    `defects` is True at the H×W pixels that the file marks as bad. None of these has been applied to `codes`,
    and each lapses if `codes` are replaced by some that it does not fit.
    `linearisation` is the linear code of each stored one, for a sensor that compands; `codes` and the levels
    are always linear. `notes` says what was guessed or left out in reading the file.

    `clip_levels` is where each channel clips, with black at 0 and white at 1, if that is not at white.
    `calibrations` are a DNG's matrices by light; they lapse if `xyz_to_camera` is replaced. `planes` are the
    H×W×C codes of a file that is demosaicked already, of which `codes` are a mosaic. `exif` is what a picture
    of the frame carries. While `noise` is the file's `tagged_noise`, rendering checks it against the frame.
    `calibrations` and `tagged_noise` are the readers' own, and not part of the stable interface.

        raw = Raw(codes, CFA.parse("GRBG"), black_level=64, white_level=1023)
    """

    codes: Array
    cfa: CFA
    black_level: float | Array
    white_level: int
    _: KW_ONLY
    neutral: tuple[float, ...] | None = None
    xyz_to_camera: Array | None = None
    orientation: int = 1
    pixel_aspect: float = 1.0
    camera: str = ""
    noise: Noise | None = None
    crop: tuple[int, int, int, int] | None = None
    shading: Shading | None = None
    linearisation: Array | None = None
    notes: tuple[str, ...] = ()
    clip_levels: tuple[float, ...] | None = None
    defects: Array | None = None
    calibrations: tuple[Calibration, ...] = ()
    planes: Array | None = None
    exif: Exif | None = None
    tagged_noise: Noise | None = None

    def __post_init__(self) -> None:
        if self.codes.ndim != 2 or self.codes.dtype.kind not in "uif":
            raise L3Error(
                f"a mosaic is an H×W array of numbers, but this is {self.codes.dtype} with the shape "
                f"{self.codes.shape}. Give sensor codes that have not been demosaicked."
            )
        check_size(*self.codes.shape)
        if np.ndim(self.black_level) not in (0, 2):
            raise L3Error("the black level is one number, or a 2-D array that repeats like the tile.")
        if not 0 <= self.blacks.min() <= self.blacks.max() < self.white_level <= MAX_WIDE_CODE:
            raise L3Error(
                f"a black level of {self.blacks.mean():g} and a white level of {self.white_level} are not "
                f"possible. Give --black and --white with 0 ≤ black < white ≤ {MAX_WIDE_CODE}."
            )
        count, names = len(self.cfa.channels), ", ".join(self.cfa.channels)
        if self.neutral is not None and (
            len(self.neutral) != count or not all(0 < value < math.inf for value in self.neutral)
        ):
            raise L3Error(f"the white balance does not fit. Give one positive number for each of {names}.")
        if self.xyz_to_camera is not None and (
            np.shape(self.xyz_to_camera) != (count, 3) or not np.isfinite(self.xyz_to_camera).all()
        ):
            raise L3Error(f"the colour matrix does not fit. Give three numbers for each of {names}.")
        if self.clip_levels is not None and not all(level > 0 for level in self.clip_levels):
            raise L3Error(f"the clip levels are not possible. Give a positive number for each of {names}.")
        if self.orientation not in range(1, 9):
            raise L3Error(f"orientation {self.orientation} does not exist. Give an EXIF number from 1 to 8.")
        if not 0.25 <= self.pixel_aspect <= 4:
            raise L3Error(f"a pixel aspect of {self.pixel_aspect:g} is not possible. Use 0.25 to 4.")
        self._drop_what_no_longer_fits()

    def _drop_what_no_longer_fits(self) -> None:
        shape, count = self.codes.shape, len(self.cfa.channels)
        stale = {
            "shading": self.shading is not None and self.shading.shape != shape,
            "crop": self.crop is not None and (np.add(self.crop[:2], self.crop[2:]) > shape).any(),
            "defects": self.defects is not None and self.defects.shape != shape,
            "planes": self.planes is not None and self.planes.shape != (*shape, count),
            "clip_levels": self.clip_levels is not None and len(self.clip_levels) != count,
        }
        for name in filter(stale.get, stale):
            object.__setattr__(self, name, None)
        if self.calibrations and (
            self.xyz_to_camera is None
            or not np.array_equal(self.xyz_to_camera, nearest_daylight(self.calibrations).xyz_to_camera)
        ):
            object.__setattr__(self, "calibrations", ())

    @property
    def is_wide(self) -> bool:
        """Whether 16-bit integers would lose some of the frame's range or its steps."""
        return self.white_level > MAX_CODE or self.codes.dtype.kind == "f"

    @property
    def ceilings(self) -> Array:
        """The level at and above which each of the C channels is clipped, with white at 1."""
        return np.array(self.clip_levels or [1.0] * len(self.cfa.channels))

    @property
    def blacks(self) -> Array:
        """The black level as a 2-D pattern."""
        return np.atleast_2d(np.asarray(self.black_level, np.float64))

    @property
    def channel_blacks(self) -> Array:
        """The mean black level of each of the C channels."""
        channels, blacks = np.transpose([site[1:] for site in self.sites()])
        return np.asarray(np.bincount(channels.astype(int), blacks) / np.bincount(channels.astype(int)))

    def linear(self) -> Array:
        """The frame as float32, with black at 0 and white at 1. Noise below black stays negative."""
        linear = np.empty(self.codes.shape, np.float32)
        for site, _, black in self.sites():
            linear[site] = (self.codes[site].astype(np.float32) - black) / (self.white_level - black)
        return linear

    def linear_planes(self) -> Array:
        """`planes` as H×W×C float32, with black at 0 and white at 1."""
        if self.planes is None:
            raise L3Error("the frame is a mosaic, and has no planes. Render it with a model.")
        blacks = self.channel_blacks.astype(np.float32)
        return np.asarray((self.planes.astype(np.float32) - blacks) / (np.float32(self.white_level) - blacks))

    def colours(self, neutral: Sequence[float] | Array | None = None) -> tuple[Array, Array]:
        """Each channel's level on white, the highest at 1, and the 3×C matrix from balanced channels to sRGB.

        White is `neutral`, or else the frame's own, or else daylight. A DNG's calibrations are interpolated
        for that light. Without a matrix, R, G and B are sRGB's primaries, and one channel is grey.
        """
        count, matrix = len(self.cfa.channels), self.xyz_to_camera
        white = self.neutral if neutral is None else neutral
        if count == 1:
            return np.ones(1), np.ones((3, 1))
        if matrix is None and self.cfa.channels[:3] != tuple("RGB"):
            raise L3Error(f"nothing says what colours the tile {self.cfa} sees. Give --matrix.")
        to_srgb = np.eye(3, count) if matrix is None else scaled_to_srgb(matrix)
        daylight = np.ones(count) if matrix is None else matrix @ D65_XYZ
        levels = np.asarray(daylight if white is None else white, np.float64)
        if self.calibrations:
            to_srgb = balanced_to_srgb(self.calibrations, levels)
        return levels / levels.max(), to_srgb

    def grey_world(self) -> tuple[float, ...]:
        """The neutral that makes the frame grey on average, from the tiles in which nothing is clipped."""
        means, peaks = self.tile_colours()
        means = means[peaks < 0.99].sum(axis=0, dtype=np.float64)
        if means.min() <= 0:
            raise L3Error("the frame is too dark or too clipped for a grey-world balance. Give the gains.")
        return tuple((means / means.max()).tolist())

    def info(self) -> dict[str, Any]:
        """The metadata, as plain values."""
        black = float(self.blacks.mean())
        return {
            "kind": "raw",
            "camera": self.camera,
            "height": self.codes.shape[0],
            "width": self.codes.shape[1],
            "cfa": str(self.cfa),
            "black_level": int(black) if black.is_integer() else black,
            "black_pattern": self.blacks.tolist() if np.ptp(self.blacks) else None,
            "white_level": int(self.white_level),
            "neutral": self.neutral and dict(zip(self.cfa.channels, map(float, self.neutral), strict=True)),
            "xyz_to_camera": None if self.xyz_to_camera is None else self.xyz_to_camera.tolist(),
            "orientation": self.orientation,
            "pixel_aspect": self.pixel_aspect,
            "noise": self.noise and {"shot": self.noise.shot, "read": self.noise.read},
            "crop": self.crop and dict(zip(("top", "left", "height", "width"), self.crop, strict=True)),
            "shading": self.shading is not None,
            "clip_levels": self.clip_levels and dict(zip(self.cfa.channels, self.clip_levels, strict=True)),
            "defects": 0 if self.defects is None else int(self.defects.sum()),
            "calibrations_k": [own.temperature_k for own in self.calibrations],
            "demosaicked": self.planes is not None,
            "exif": self.exif.info() if self.exif else None,
            "notes": list(self.notes),
        }

    def check_range(self, margin: int = 0) -> None:
        """Refuse codes that need more bits than the white level has, which would render as a blank."""
        lowest, highest = (self.codes.min() if self.codes.dtype.kind != "u" else 0), self.codes.max()
        if not np.isfinite([lowest, highest]).all():
            raise L3Error("the mosaic holds NaN or infinity. Replace them with sensor codes.")
        if highest >= (1 << int(self.white_level * max(self.ceilings.max(), 1)).bit_length()) + margin:
            raise L3Error(
                f"codes reach {highest:g}, far above the white level of {self.white_level}. "
                "Give the frame's own levels (--bits or --white, and --black), or use a model of its camera."
            )

    def tile_colours(self) -> tuple[Array, Array]:
        """Of an even spread of N tiles: the mean of each channel (N×C), and the nearest to clipping (N)."""
        height, width = map(math.lcm, self.cfa.shape, self.blacks.shape)
        rows, columns = self.codes.shape[0] // height, self.codes.shape[1] // width
        if not rows * columns:
            raise L3Error(f"the frame is smaller than the tile {self.cfa}. Give a larger one.")
        step = max(1, math.isqrt(rows * columns // _SAMPLED_TILES))
        sites = self.sites()
        samples = np.column_stack(
            [
                (self.codes[site][:rows:step, :columns:step].ravel() - black) / (self.white_level - black)
                for site, _, black in sites
            ]
        )
        members = np.eye(len(self.cfa.channels))[[channel for _, channel, _ in sites]]
        return samples @ (members / members.sum(axis=0)), (samples / (members @ self.ceilings)).max(axis=1)

    def sites(self) -> list[tuple[tuple[slice, slice], int, float]]:
        """The pixels of each place in the repeat of tile and black level, with their channel and black."""
        blacks = self.blacks
        height, width = map(math.lcm, self.cfa.shape, blacks.shape)
        return [
            (np.s_[y::height, x::width], int(channel), float(blacks[y % len(blacks), x % blacks.shape[1]]))
            for (y, x), channel in np.ndenumerate(self.cfa.indices(height, width))
        ]
