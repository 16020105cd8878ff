"""What goes into a model and what comes out."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error
from l3.util.arrays import Array

_MAX_CODE = 65535
MAX_WHITE = 1 << 24


@dataclass(frozen=True)
class Input:
    """The sensor codes that a model takes.

    `neutral` is each channel's response to the output's white, as a share of the range from black to
    white. A channel under 1 is clipped there, so that blown highlights come out neutral. A channel over 1
    saturates early, and the model does without it from there on.

    `margin` is how many codes beyond 0 and `white_level` still count, for noise that was not clipped.
    With `auto_exposure`, a `Raw` is first scaled so that its bright parts reach white.

    `as_shot` is set where `neutral` was measured on a chart. It is the white balance that the file claimed in
    that light, so a `Raw` that claims the same gets no gains. `companding` holds the knees of a tuned
    sensor's curve, which bare codes are read through. `sensor_white_level` is set where a sensor of over 16
    bits has its range scaled into `white_level`, for the kernels that take no more. uint32
    codes are then the sensor's own.
    """

    cfa: CFA
    black_level: int
    white_level: int
    neutral: tuple[float, ...]
    margin: int = 0
    auto_exposure: bool = False
    as_shot: tuple[float, ...] = ()
    companding: tuple[tuple[int, int], ...] = ()
    sensor_white_level: int = 0

    def narrowed(self) -> "Input":
        """The same with at most 16 bits."""
        if self.white_level <= _MAX_CODE:
            return self
        if self.black_level > _MAX_CODE // 2:
            raise L3Error(f"a black level of {self.black_level} leaves a model no range. Lower it.")
        return replace(self, white_level=_MAX_CODE, sensor_white_level=self.white_level)

    @property
    def span(self) -> int:
        """Codes from black to white."""
        return self.white_level - self.black_level

    @property
    def ceilings(self) -> Array:
        """The highest code that counts, by channel."""
        codes = np.rint(self.black_level + np.minimum(self.neutral, 1) * self.span)
        return np.asarray(codes + self.margin, np.int32)

    def normalise(self, codes: Array, origin: tuple[int, int] = (0, 0)) -> Array:
        """Clip ...×H×W codes and scale them to float32, with black at 0 and white at 1."""
        ceilings = self.ceilings[self.cfa.indices(codes.shape[-2], codes.shape[-1], origin)]
        clipped = np.clip(codes.astype(np.float32), -self.margin, ceilings.astype(np.float32))
        return np.asarray((clipped - self.black_level) / self.span, np.float32)


@dataclass(frozen=True)
class Levels:
    """A frame's own levels, and a gain for each channel. A float32 frame has black at 0 and white at 1.

    A wide filter reaches `headroom` stops above white: for highlights that were mended, or with a negative
    number to amplify a dark frame. The noise and the result keep the frame's white.
    """

    black: int = 0
    white: int = MAX_WHITE
    gains: tuple[float, ...] = ()
    headroom: int = 0

    def gain_words(self, channels: int) -> Array:
        """The gains as the C library takes them, with 1 at 65536."""
        gains = np.asarray(self.gains if len(self.gains) else [1] * channels, np.float64)
        if gains.shape != (channels,) or not (0 <= gains.min() <= gains.max() <= 256):
            raise L3Error(f"the gains {self.gains} do not fit. Give {channels} numbers from 0 to 256.")
        return np.asarray(np.rint(gains * 65536), np.int32)


@dataclass(frozen=True)
class Noise:
    """A sensor's noise: variance = `shot` × level + `read`², with black at 0 and white at 1.

    `shot` is 1 over the electrons that reach white, and `read` is the deviation in the dark. For a full well
    of 9000 electrons and a read noise of 3:

        Noise(shot=1 / 9000, read=3 / 9000)
    """

    shot: float = 0.0
    read: float = 0.0

    def deviation(self, level: Array) -> Array:
        return np.asarray(np.sqrt(self.shot * np.maximum(level, 0) + self.read**2))

    def checked(self) -> "Noise":
        """Itself, if a sensor can have it."""
        if not (0 <= self.shot <= 1 and 0 <= self.read <= 1):
            raise L3Error(
                f"a noise of {self.shot:g}, {self.read:g} is not possible. Give shares of white, 0 to 1."
            )
        return self

    def scaled(self, strength: float, white: float = 1.0) -> "Noise":
        """The noise whose deviation is `strength` times this one's, once `white` is moved to 1."""
        return Noise(self.shot * strength**2 / white, self.read * strength / white)


@dataclass(frozen=True)
class Output:
    """The image that a model gives.

    `space` is `xyz`, `linear-srgb`, `srgb` (gamma-encoded, as photographs are stored), `camera` (the CFA's
    own channels), `curves` (any sensitivities), `reflectance` (coefficients of `basis`, whose rows are
    spectra at `wavelengths_nm`) or `bayer` (a remosaic). `white` is the value of the brightest neutral that
    the sensor can measure. An integer output is (value + offset) × scale. A `finished` picture has its final
    brightness, so a view of it adds no gain.
    """

    space: Literal["xyz", "linear-srgb", "srgb", "camera", "curves", "reflectance", "bayer"]
    channels: tuple[str, ...]
    white: tuple[float, ...]
    offset: float = 0.0
    scale: float = 65535.0
    wavelengths_nm: tuple[float, ...] = ()
    basis: tuple[tuple[float, ...], ...] = ()
    finished: bool = False

    @property
    def is_colorimetric(self) -> bool:
        """Whether it is the light of the scene as the eye has it, in XYZ or linear sRGB."""
        return self.space in ("xyz", "linear-srgb") and not self.finished


LINEAR_SRGB = Output("linear-srgb", ("R", "G", "B"), (1.0, 1.0, 1.0))
