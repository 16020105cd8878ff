"""The lens and the sensor of a camera file. Defaults are those of Lansel's thesis, table 3.1."""

from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import pydantic
from pydantic import Field

from l3.companding import Companding
from l3.errors import L3Error, suggest
from l3.raw import MAX_WIDE_CODE
from l3.util.arrays import Array

MAX_PSF_SIDE = 255

_Position = tuple[Annotated[int, Field(ge=0)], Annotated[int, Field(ge=0)]]
_Period = Annotated[int, Field(ge=1, le=1024)]


class Section(pydantic.BaseModel):
    """Values that are checked as they are made, with errors in a user's terms."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        for key, value in values.items():
            if key not in type(self).model_fields:
                raise L3Error(f"unknown key {key!r}. {suggest(key, type(self).model_fields)}")
            if isinstance(value, bool):
                raise L3Error(f"{key} = {str(value).lower()} is impossible. Give a number.")
        try:
            super().__init__(**values)
        except pydantic.ValidationError as error:
            fault = error.errors()[0]
            key = str(fault["loc"][0])
            if isinstance(cause := fault.get("ctx", {}).get("error"), L3Error):
                raise cause from None
            if key not in values:
                raise L3Error(f"{key} is missing. Add it.") from None
            remedy = fault["msg"].replace("Input should", "It should")
            raise L3Error(f"{key} = {values[key]!r:.60} is impossible. {remedy}.") from None
        self._check()

    def _check(self) -> None:
        """Refuse values that are impossible together."""

    def replace(self, **changes: Any) -> Self:
        """A copy with other values."""
        return type(self)(**{**dict(self), **changes})


class Optics(Section):
    """The lens, with the keys of a camera file's `[optics]`, which docs/cameras.md defines.

    All but the first three describe flaws, and are off by default.
    """

    f_number: float = Field(default=4, ge=0.5, le=256)
    focal_length_mm: float = Field(default=3, gt=0)
    distance_m: float = Field(default=1.2, gt=0)
    defocus_um: float = Field(default=0, ge=-2000, le=2000)
    blur_um: float = Field(default=0, ge=0, le=500)
    psf: tuple[tuple[float, ...], ...] = ()
    low_pass_px: float = Field(default=0, ge=0, le=16)
    axial_colour_um: float = Field(default=0, ge=-500, le=500)
    lateral_colour_px: float = Field(default=0, ge=-16, le=16)
    vignetting: float = Field(default=0, ge=0, lt=1)
    motion_px_per_s: tuple[float, float] = (0, 0)
    corner_blur_um: float = Field(default=0, ge=0, le=500)
    veiling_glare: float = Field(default=0, ge=0, lt=1)

    def _check(self) -> None:
        if self.distance_m * 1000 <= self.focal_length_mm:
            raise L3Error(
                f"distance_m = {self.distance_m:g} is within the focal length. Move the scene away."
            )
        sides = [len(self.psf), *{len(row) for row in self.psf}]
        if self.psf and (len(sides) != 2 or any(side % 2 == 0 or side > MAX_PSF_SIDE for side in sides)):
            raise L3Error(f"psf has no centre pixel. Give equal rows, with odd sides up to {MAX_PSF_SIDE}.")
        if self.psf and np.sum(self.psf) <= 0:
            raise L3Error("psf holds no light. Give values with a positive sum.")


class Read(NamedTuple):
    """One conversion of a pixel's charge. `sensitivity` is its photodiode's, with the large one at 1."""

    sensitivity: float
    full_well_e: float
    noise_e: float


class Sensor(Section):
    """The pixels and their read-out, with the keys of a camera file's `[sensor]`.

    docs/cameras.md defines each. A name ends in its unit, and `_e` means electrons.
    """

    pixel_um: float = Field(default=2.2, ge=0.1, le=1000)
    fill_factor: float = Field(default=0.45, gt=0, le=1)
    full_well_e: float = Field(default=9000, ge=1, le=1e12)
    read_noise_e: float = Field(default=6.7, ge=0, le=1e9)
    dark_current_e_per_s: float = Field(default=0.05, ge=0, le=1e12)
    dsnu_e: float = Field(default=7.05, ge=0, le=1e9)
    prnu: float = Field(default=0.0022, ge=0, le=0.2)
    exposure_s: float = Field(default=1 / 60, gt=0, le=1e5)
    bits: int = Field(default=12, ge=4, le=16)
    black_level: int = Field(default=64, ge=0)
    gain: float = Field(default=1, ge=1, le=1024)
    adc_noise_codes: float = Field(default=0, ge=0, le=65535)
    row_noise_e: float = Field(default=0, ge=0, le=1e9)
    crosstalk: float = Field(default=0, ge=0, le=0.8)
    green_imbalance: float = Field(default=0, ge=-0.5, le=0.5)
    hot_share: float = Field(default=0, ge=0, le=0.25)
    dead_share: float = Field(default=0, ge=0, le=0.25)
    hot_pixels: tuple[_Position, ...] = ()
    dead_pixels: tuple[_Position, ...] = ()
    auto_exposure: float = Field(default=0, ge=0, le=1)
    max_exposure_s: float = Field(default=0.25, gt=0, le=1e5)
    seed: int = Field(default=0, ge=0)
    clip_level: int = Field(default=0, ge=0)

    binning: int = Field(default=1, ge=1, le=16)
    binning_mode: Literal["charge", "digital"] = "charge"
    photodiodes: int = Field(default=1, ge=1, le=256)
    microlens_px: int = Field(default=1, ge=1, le=16)
    microlens_imbalance: float = Field(default=0, ge=-0.5, le=0.5)
    phase_pixels: tuple[_Position, ...] = ()
    phase_period: tuple[_Period, _Period] = (16, 16)
    phase_sensitivity: float = Field(default=0.5, ge=0.05, le=2)
    phase_correction: Literal["gain", "none"] = "gain"

    conversion_gain_ratio: float = Field(default=1, ge=1, le=256)
    high_gain_read_noise_e: float = Field(default=1, ge=0, le=1e9)
    small_sensitivity: float = Field(default=0, ge=0, lt=1)
    small_full_well_e: float = Field(default=9000, ge=1, le=1e12)
    small_read_noise_e: float = Field(default=6.7, ge=0, le=1e9)
    merge_threshold: float = Field(default=0.9, ge=0.1, le=0.99)
    companding: tuple[_Position, ...] = ()
    digital_gain: float = Field(default=1, ge=1, le=4096)

    def _check(self) -> None:
        if self.clip_level >= 1 << self.bits:
            raise L3Error(f"clip_level = {self.clip_level} needs more than {self.bits} bits. Raise `bits`.")
        if self.black_level >= min(self.adc_white, self.white_level):
            limit = f"the codes end at {min(self.adc_white, self.white_level)}"
            raise L3Error(f"black_level = {self.black_level} leaves no range: {limit}. Lower it.")
        if self.microlens_imbalance and self.microlens_px == 1:
            raise L3Error("microlens_imbalance needs pixels that share a microlens. Give `microlens_px`.")
        for site in self.phase_pixels:
            if np.greater_equal(site, self.phase_period).any():
                raise L3Error(f"the phase pixel {list(site)} lies outside `phase_period`. Raise the period.")
        if self.small_sensitivity * self.full_well_e >= self.small_full_well_e:
            raise L3Error(
                "the small photodiode fills no later than the large one, so it adds no range. "
                "Lower `small_sensitivity`, or raise `small_full_well_e`."
            )
        if self.digital_gain > 1 and not self.is_hdr:
            raise L3Error("digital_gain is for merged or companded pixels. Use `gain`.")

    @property
    def is_hdr(self) -> bool:
        """Whether reads are merged or companded, so that a frame does not hold the converter's own codes."""
        return bool(self.conversion_gain_ratio > 1 or self.small_sensitivity or self.companding)

    @property
    def reads(self) -> tuple[Read, ...]:
        """The ways in which a pixel is read, from the one that clips first."""
        reads = [Read(1, self.full_well_e, self.read_noise_e)]
        if self.conversion_gain_ratio > 1:
            reads.insert(
                0, Read(1, self.full_well_e / self.conversion_gain_ratio, self.high_gain_read_noise_e)
            )
        if self.small_sensitivity:
            reads.append(Read(self.small_sensitivity, self.small_full_well_e, self.small_read_noise_e))
        return tuple(reads)

    @property
    def adc_white(self) -> int:
        """The converter's code for a full well."""
        return self.clip_level or (1 << self.bits) - 1

    @property
    def linear_white(self) -> int:
        """The merged value that becomes `white_level`. Merged values count the first read's codes."""
        first, last = self.reads[0], self.reads[-1]
        span = (self.adc_white - self.black_level) * last.full_well_e / last.sensitivity / first.full_well_e
        if self.companding:
            span = min(span, Companding(self.companding).linear_white - self.black_level)
        return self.black_level + round(span / self.digital_gain)

    @property
    def white_level(self) -> int:
        """The code at which a frame clips. Frames are linear, with at most 24 bits."""
        return min(self.linear_white, MAX_WIDE_CODE) if self.is_hdr else self.adc_white

    @property
    def frame_scale(self) -> float:
        """A frame's codes for each merged value: under 1 where more than 24 bits are scaled down."""
        return (self.white_level - self.black_level) / (self.linear_white - self.black_level)

    @property
    def codes_per_electron(self) -> float:
        """A frame's codes for an electron: the conversion gain, with the analogue gain."""
        return self.gain * (self.adc_white - self.black_level) / self.reads[0].full_well_e * self.frame_scale

    def linearisation(self) -> Array | None:
        """The frame's code for each companded code, if the sensor compands."""
        if not self.companding:
            return None
        linear = Companding(self.companding).linear_table(self.linear_white) - np.float64(self.black_level)
        return np.asarray(np.rint(self.black_level + linear * self.frame_scale), self.code_type)

    @property
    def code_type(self) -> type[np.uint16 | np.uint32]:
        """What holds a frame's codes."""
        return np.uint32 if self.white_level >> 16 else np.uint16
