"""The noise to render a frame or a sequence with: what it states, checked against what it shows."""

from collections.abc import Sequence

import numpy as np

from l3.errors import L3Error
from l3.measure.noise_level import estimate_noise
from l3.measure.patches import sample_patches
from l3.raw import Raw
from l3.specs import Noise

_ADVICE = "If you know the noise, give --noise; --denoise scales it"
_FAR = 1.5  # a ratio of deviations; makers' tags are often a fifth out
_FRAMES_TRIED = 8


def frame_noise(raw: Raw) -> tuple[Noise | None, str | None]:
    """A frame's noise, or None if it is unknown, and a note if that is in doubt.

    Noise that a program has set is believed. A file's tag is checked, since it often outlives a merge.
    """
    if raw.noise and (raw.noise is not raw.tagged_noise or raw.planes is not None):
        return raw.noise, None
    try:
        fit = estimate_noise(raw)
    except L3Error:
        return (
            raw.noise,
            None if raw.noise else f"the frame is too small or too clipped to show its noise. {_ADVICE}",
        )
    if not raw.noise:
        return fit.noise, f"{fit.doubt}. {_ADVICE}" if fit.textured else None
    ratio = float(np.median(raw.noise.deviation(fit.levels) / fit.noise.deviation(fit.levels)))
    # Texture only adds to the measure, so a frame can prove a tag too high more easily than too low.
    if ratio > _FAR or (ratio < 1 / _FAR and not fit.grainy):
        return (
            fit.noise,
            f"its NoiseProfile states {ratio:.2g} times the noise that it shows, and is not used. {_ADVICE}",
        )
    return raw.noise, None


def sequence_noise(frames: Sequence[Raw]) -> tuple[Noise | None, str | None]:
    """`frame_noise` of the best lit of a few frames. A dark or blown one shows no shot noise."""
    numbers = np.unique(np.linspace(0, len(frames) - 1, _FRAMES_TRIED).round().astype(int)).tolist()
    best = max(numbers, key=lambda number: _lighting(frames[number])) if len(numbers) > 1 else 0
    return frame_noise(frames[best])


def _lighting(raw: Raw) -> float:
    """The mean root of the levels, in which clipped ones count for nothing."""
    levels = sample_patches(raw, raw.cfa.shape, 10_000)
    usable = levels < 0.9 * raw.ceilings[raw.cfa.indices(*raw.cfa.shape)]
    return float(np.sqrt(levels.clip(0) * usable).mean()) if levels.size else 0.0
