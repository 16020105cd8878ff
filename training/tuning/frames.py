"""What dark frames, flat frames and frames under an infrared lamp show of a camera."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from l3.errors import L3Error
from l3.measure.frame_noise import frame_noise
from l3.pipeline.lens_shading import shading_from_flat
from l3.raw import Raw
from l3.shading import Shading
from l3.specs import Noise
from l3.util.arrays import Array
from l3.util.notes import note

_BASE_ISO = 100
_MOST_FRAMES = 16
_DEFECT_DEVIATIONS = 7
_DEAD_CONTRAST = 0.15
_BRIGHTEST_DARK = 0.3  # of the white level
_MOST_UNEVENNESS = 0.01  # of the range, between parts of a dark frame


def frame_gain(raw: Raw) -> float:
    """The sensor's gain, with ISO 100 at 1. It is 1 for a frame that does not say."""
    return raw.exif.iso / _BASE_ISO if raw.exif and raw.exif.iso else 1.0


def measured_noise(raw: Raw) -> Noise | None:
    """What the frame states or shows, with a note of any doubt."""
    noise, doubt = frame_noise(raw)
    if doubt:
        note(doubt.partition(". ")[0])  # the rest is advice on rendering
    return noise


def mean_frame(frames: Sequence[Raw]) -> Raw:
    """The mean of a file's first frames."""
    count = min(len(frames), _MOST_FRAMES)
    total = frames[0].codes.astype(np.float32)
    for number in range(1, count):
        total += frames[number].codes
    return replace(frames[0], codes=total / count)


def measure_dark(frames: Sequence[Raw]) -> tuple[Array, float, Array]:
    """The black level of each site, the deviation about it in codes, and the N×2 hot pixels."""
    first, mean = frames[0], mean_frame(frames).codes
    height, width = first.cfa.shape
    blacks, variances, hot = np.zeros((height, width)), [], np.zeros(mean.shape, bool)
    medians: list[float] = []
    for y, x in np.ndindex(height, width):
        site = np.s_[y::height, x::width]
        parts = [part for rows in np.array_split(mean[site], 4) for part in np.array_split(rows, 4, 1)]
        medians += [float(np.median(part)) for part in parts if part.size]  # light also sets the sites apart
        unevenness = np.ptp(medians) - max(_MOST_UNEVENNESS * first.white_level, 2)
        if max(medians) > _BRIGHTEST_DARK * first.white_level or unevenness > 0:
            raise L3Error("is not dark. Cap the lens, and give its frame as --dark.")
        one_up, two_up = np.quantile(mean[site], special.ndtr([1, 2]))
        hot[site] = mean[site] > one_up + _DEFECT_DEVIATIONS * max(two_up - one_up, 0.5)
        sound = first.codes[site][~hot[site]].astype(np.float64)
        if np.mean(sound == 0) > 0.02:  # clipped at 0, so only the upper half is a Gaussian's
            one_up, two_up = np.quantile(sound, special.ndtr([1, 2]))
            blacks[y, x] = max(2 * one_up - two_up, 0)
            variances.append((two_up - one_up) ** 2)
        else:
            blacks[y, x] = mean[site][~hot[site]].mean(dtype=np.float64)
            variances.append(sound.var())
    return blacks, float(np.sqrt(max(np.mean(variances), 1 / 12))), np.argwhere(hot)


def measure_flat(flat: Raw) -> tuple[Shading, Array, Array]:
    """The shading, each channel's level in the middle, and the N×2 pixels that answer light wrongly."""
    shading, (height, width) = shading_from_flat(flat), flat.cfa.shape
    even, odd = flat.linear() * shading.gain(), np.zeros(flat.codes.shape, bool)
    for y, x in np.ndindex(height, width):
        site = even[y::height, x::width]
        departures = np.abs(site / ndimage.median_filter(site, 3, mode="mirror").clip(1e-6) - 1)
        deviation = float(np.quantile(departures, 0.683))
        odd[y::height, x::width] = departures > max(_DEFECT_DEVIATIONS * deviation, _DEAD_CONTRAST)
    channels = flat.cfa.indices(*even.shape)
    colour = np.array([even[channels == own].mean(dtype=np.float64) for own in range(len(flat.cfa.channels))])
    return shading, colour, np.argwhere(odd)


def infrared_response(raw: Raw) -> tuple[float, ...]:
    """Each channel's mean level in a frame under an infrared lamp alone, the highest at 1."""
    if "IR" not in raw.cfa.channels:
        raise L3Error(f"its tile {raw.cfa} has no channel named IR. Leave --infrared out.")
    response = raw.grey_world()
    if response[raw.cfa.channels.index("IR")] < 0.6:
        raise L3Error("shows visible light. Take it in the dark, under the infrared lamp alone.")
    return response
