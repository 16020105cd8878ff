"""What is done to a frame before any model sees it."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from l3.defects import fill_defects, find_defects
from l3.develop.highlights import recover_highlights
from l3.develop.lens_shading import apply_gains, shared_falloff
from l3.errors import L3Error
from l3.measure.noise_level import estimate_noise
from l3.raw import MAX_CODE, Raw
from l3.shading import Shading
from l3.specs import Input, Noise
from l3.table.table import SATURATED
from l3.util.arrays import Array
from l3.util.strips import in_strips

STEPS = ("defects", "shading", "highlights", "crop", "checks")
MOST_DENOISING = 10


@dataclass(frozen=True, eq=False)
class Frame:
    """A raw frame on its way to a model.

    `noise` is None if the frame does not show it, and `noise_note` says why it may be wrong. `falloff` is the
    part of the shading that is left to undo in the model's result.
    """

    raw: Raw
    noise: Noise | None
    noise_note: str | None
    falloff: Shading | None
    skip: Collection[str]
    threads: int | None

    @classmethod
    def of(cls, raw: Raw, skip: Collection[str] = (), threads: int | None = None) -> "Frame":
        """Measure a frame's noise, unless it states it, and fill its defects."""
        noise, note = (raw.noise, None) if raw.noise else _measured_noise(raw)
        if noise and "defects" not in skip and (defects := find_defects(raw, noise, threads=threads)).any():
            raw = fill_defects(raw, defects)
        shading = None if "shading" in skip else raw.shading
        return cls(raw, noise, note, shading and shared_falloff(shading, raw.cfa.shape), skip, threads)

    def levels(self, neutral: Array | None) -> Array:
        """The mosaic with black at 0 and white at 1, and with no shading but the `falloff`.

        With each channel's level on white, clipped samples get estimates, which lie above 1.
        """
        levels = self.raw.linear()
        clipped = levels >= SATURATED
        if self.raw.shading and self.falloff:
            apply_gains(levels, self.raw.shading, self.threads, over=self.falloff)
            np.maximum(levels, 1, out=levels, where=clipped)
        if neutral is not None:
            recover_highlights(levels, clipped, self.raw.cfa, neutral, self.threads)
        return levels

    def quantised(self, levels: Array, input: Input, headroom: float = 1.0) -> Raw:
        """The frame with these levels over `headroom`, in 16 bits with a model's room below black."""
        black = round(input.black_level * MAX_CODE / input.white_level)
        codes, scale = np.empty(levels.shape, np.uint16), np.float32((MAX_CODE - black) / headroom)

        def quantise(rows: slice) -> None:
            codes[rows] = (levels[rows] * scale + np.float32(black + 0.5)).clip(0, MAX_CODE)

        in_strips(quantise, levels.shape, self.threads)
        return replace(self.raw, codes=codes, black_level=black, white_level=MAX_CODE)


def check_denoising(strength: float) -> None:
    """Refuse a strength that is no factor on the noise."""
    if not 0 <= strength <= MOST_DENOISING:
        raise L3Error(f"cannot denoise at a strength of {strength:g}. Give 0 (off) to {MOST_DENOISING}.")


def weakened(noise: Noise, strength: float) -> Noise:
    """The noise whose deviation is `strength` times this one's at every level."""
    return Noise(noise.shot * strength**2, noise.read * strength)


def _measured_noise(raw: Raw) -> tuple[Noise | None, str | None]:
    try:
        fit = estimate_noise(raw)
    except L3Error:
        return None, "the frame is too small or too clipped to show its noise"
    return fit.noise, fit.doubt if fit.textured else None
