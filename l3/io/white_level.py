"""Finding where a sensor really clips. Above a missed clip, blown highlights are taken for a colour.

Clipped codes pile up at the top of a channel's histogram, but so do those of a flat white patch. A clip is
told from it by lacking the noise of the rest of the frame. A frame without noise is left as it is.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from l3.errors import L3Error
from l3.measure.noise_level import estimate_noise
from l3.raw import MAX_CODE, Raw
from l3.util.arrays import Array

_SAMPLED_PIXELS = 1_000_000
_FEWEST_CLIPPED = 30
_LOWEST_CODE = 32  # above black, at which a channel can be seen to clip
# The rest are shares of the range.
_LOWEST_WHITE = 0.55  # below which only a pile on one code is a clip, and the white level stays
_PILE_SHARE = 1 / 400  # the half-width of a pile of clipped codes
_CHANNEL_SPREAD = 0.03  # within which channels count as clipping together
_RAGGED_WIDTHS = 0.01, 0.02, 0.04, 0.08  # of a pile from which a dark frame was subtracted
_HARMLESS_RAGGED = 0.95  # from which a flat loses little by counting as clipped
_LOWEST_RAGGED = 0.88  # for one channel alone


def with_true_white(raw: Raw) -> Raw:
    """Lower the white level to where all codes pile up, and find the channels that clip earlier."""
    height, width = raw.cfa.shape
    if raw.clip_levels or raw.codes.shape[1] < 3 * width:
        return raw
    rows = np.arange(len(raw.codes))
    sample = raw.codes[rows[rows // height % max(1, raw.codes.size // _SAMPLED_PIXELS) == 0]]
    unit = max(1, raw.white_level / MAX_CODE)  # the frame's codes for one of the sample's
    if sample.dtype != np.uint16:
        sample = np.rint(sample / unit).clip(0, MAX_CODE).astype(np.uint16)
    black, white = float(raw.blacks.max()) / unit, round(raw.white_level / unit)
    sites = raw.cfa.indices(*sample.shape)
    channels = [_Channel(sample, sites == own, width, black, white) for own in range(len(raw.cfa.channels))]
    even_steps = raw.linearisation is None and unit == 1
    sharp = [channel.sharp_clip(even_steps) for channel in channels]
    ragged = _ragged_clips(channels, raw)

    span, highest = white - black, max(channel.top for channel in channels)
    lowest = max(highest - _CHANNEL_SPREAD * span, black + _LOWEST_WHITE * span)
    if together := [level for level in sharp if level and level > lowest]:
        note = (
            f"its codes pile up at {round(min(together) * unit)}, which is taken as the white level "
            f"in place of {raw.white_level}. Give --white to settle it"
        )
        raw = replace(raw, white_level=round(min(together) * unit), notes=(*raw.notes, note))
    codes = [
        min((one or other or white) * unit, raw.white_level) for one, other in zip(sharp, ragged, strict=True)
    ]
    early = [
        f"{name} at {code:.0f}"
        for name, code in zip(raw.cfa.channels, codes, strict=True)
        if code < raw.white_level - unit
    ]
    if not early:
        return raw
    levels = (codes - raw.channel_blacks) / (raw.white_level - raw.channel_blacks)
    note = f"its codes pile up, and are taken to clip: {', '.join(early)}. Give --white to settle it"
    return replace(raw, clip_levels=tuple(levels.tolist()), notes=(*raw.notes, note))


@dataclass
class _Channel:
    """The pixels of one channel in some rows of a frame, whose tile is `period` wide."""

    sample: Array
    own: Array
    period: int
    black: float
    white: int

    @property
    def span(self) -> float:
        return self.white - self.black

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.sample[self.own], minlength=self.white + 1)

    @cached_property
    def top(self) -> int:
        """The highest code, but for hot pixels."""
        return int(np.count_nonzero(self.counts[::-1].cumsum() > 10 + self.sample.size // 200_000)) - 1

    def sharp_clip(self, even_steps: bool) -> int | None:
        """The code at which a narrow pile starts, if that is a clip under white."""
        top, half = self.top, max(1, round(self.span * _PILE_SHARE))
        if not self.black + _LOWEST_CODE < top < self.white - half:
            return None
        if top <= self.black + _LOWEST_WHITE * self.span:
            return top if even_steps and self._is_cut_off() else None
        slope, pile = (
            self.counts[max(top - 20 * half, 0) : top - 2 * half],
            self.counts[top - 2 * half : top + 1],
        )
        if pile.sum() <= max(_FEWEST_CLIPPED, 8 * slope[-4 * half :].mean() * len(pile)):
            return None
        inside, below = self._bends(top - 2 * half)
        if not inside.size or not below.size:
            return None
        quiet, typical = np.quantile(below, (0.25, 0.5))
        gradual = all(part.any() for part in np.array_split(slope, 3))
        # Texture raises both figures, so a pile must also be smoother than any sensor's shot noise allows.
        if (
            quiet < 1
            or typical < 2
            or np.median(inside) > min(0.4 * (typical if gradual else quiet), half / 2)
        ):
            return None
        return top - 2 * half + int(np.argmax(pile.cumsum() > 0.1 * pile.sum()))

    def wide_pile(self) -> tuple[float, float] | None:
        """The middle and the deviation of a pile at the top of the histogram that is not all at white."""
        for width in (max(2, round(share * self.span)) for share in _RAGGED_WIDTHS):
            start = self.top - width
            if start < self.black + _LOWEST_WHITE * self.span or start < width:
                break
            pile, under = self.counts[start : self.top + 1], self.counts[start - width : start]
            if pile.sum() > max(4 * _FEWEST_CLIPPED, 2 * under.sum()):
                excess = np.maximum.accumulate((pile - under.mean()).cumsum())  # over the scene's own codes
                low, middle, high = start + np.searchsorted(excess / excess[-1], (0.25, 0.5, 0.75))
                if high > low and middle < self.white and middle - start > 2 * (high - low):
                    return float(middle), float(high - low) / 1.35
        return None

    def is_quieter_from(self, start: float) -> bool:
        """Whether codes from `start` up are less noisy than the brightest below, which light cannot do."""
        lowest, highest, bends = self._triples
        lit = (highest < start) & (lowest > self.black)
        if min(lit.sum(), (inside := lowest >= start).sum()) < _FEWEST_CLIPPED:
            return False
        bright = lit & (lowest >= np.quantile(lowest[lit], 0.8))
        return bool(np.median(bends[inside]) < 0.75 * np.median(bends[bright]))

    def mean_below(self, start: float) -> float:
        counts = self.counts[: int(start)]
        return float(counts @ np.arange(len(counts)) / counts.sum() - self.black) if counts.any() else 0.0

    def _is_cut_off(self) -> bool:
        """Whether whole areas lie on the top code, in a frame whose noise is more than a step."""
        used = np.flatnonzero(self.counts[: self.top + 1])[-16:]
        if len(used) < 16 or self.counts[self.top] < max(_FEWEST_CLIPPED, 8 * self.counts[used[-4:-1]].max()):
            return False
        inside, below = self._bends(self.top)
        return (
            inside.size >= _FEWEST_CLIPPED
            and below.size > 0
            and np.quantile(below, 0.25) >= np.diff(used).min()
        )

    def _bends(self, start: float) -> tuple[Array, Array]:
        """Second differences along the rows, from `start` up and below it."""
        lowest, highest, bends = self._triples
        return bends[lowest >= start], bends[(highest < start) & (highest > self.black)]

    @cached_property
    def _triples(self) -> tuple[Array, Array, Array]:
        """Of each pixel with those a tile to its left and right: the lowest, the highest and their bend."""
        own, width = self.own[:, : -2 * self.period], self.sample.shape[1] - 2 * self.period
        left, middle, right = (self.sample[:, n * self.period :][:, :width][own] for n in range(3))
        bends = np.abs(left.astype(np.int32) + right - 2 * middle.astype(np.int32))
        return np.minimum(np.minimum(left, middle), right), np.maximum(np.maximum(left, middle), right), bends


def _ragged_clips(channels: list[_Channel], raw: Raw) -> list[float | None]:
    """Where each channel's wide pile starts, if it is a clip.

    It is one if it is near white and too quiet, or if channels that differ elsewhere all end in it.
    """
    piles = [channel.wide_pile() for channel in channels]
    starts = [pile and pile[0] - 4 * pile[1] for pile in piles]
    if len(channels) > 2 and all(piles):
        middles, deviations = np.array(piles).T
        means = [channel.mean_below(min(middles - 4 * deviations)) for channel in channels]
        if np.ptp(middles) < max(deviations.max(), _PILE_SHARE * channels[0].span) and 0 < min(
            means
        ) < 0.8 * max(means):
            return starts
    quiet = [
        start
        for own, pile, start in zip(channels, piles, starts, strict=True)
        if pile
        and start
        and pile[0] > own.black + _LOWEST_RAGGED * own.span
        and own.is_quieter_from(start)
        and _lacks_shot_noise(raw, (start - own.black) / own.span, pile[1] / own.span)
    ]
    # A dark frame is subtracted from every channel, also from one that clips too seldom to show it.
    return [min(quiet) if quiet and own.top > min(quiet) else None for own in channels]


def _lacks_shot_noise(raw: Raw, level: float, deviation: float) -> bool:
    """Whether a pile is narrower than the noise of what lies under it. Any flat is smoother than texture."""
    if level > _HARMLESS_RAGGED:
        return True
    try:
        fit = estimate_noise(replace(raw, clip_levels=(level,) * len(raw.cfa.channels)))
    except L3Error:
        return True
    return bool(deviation < (0.5 if fit.textured else 0.75) * fit.noise.deviation(np.array(level)))
