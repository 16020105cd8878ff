"""The arithmetic of a burst: every frame's samples correct a guide, which is a picture of the scene so far.

Interpolating a frame would blur it, as sensors alias. So the guide is moved onto each frame instead, and what
a sample differs by goes to the nearest pixel of the guide. It counts for less the further it falls from that
pixel's centre where there is detail, and for nothing where the frame shows something else.
"""

from dataclasses import dataclass, replace

import numpy as np

from l3.cfa import CFA
from l3.runtime.motion import CELL_PX, Motion, find_motion
from l3.specs import Noise
from l3.table.table import SATURATED
from l3.util.arrays import Array
from l3.util.strips import in_strips

_TOP_ROOT = 28000  # leaves room for noise and for the overshoot of interpolation
_PATCH_PX = 4  # noise, detail and disagreement are judged for squares of this side
_ALIASING = 7.0  # a sample's error over the detail's variance, for each square pixel of distance
_OWN_COLOUR = 0.05  # of the detail's variance: what one channel has of its own at a single pixel
_AGREES = 3.0  # a mean squared difference, over its expected value, that is still no disagreement
_AGREES_ON_AVERAGE = 8.0  # the same of the mean difference, squared
_NEARLY_CLIPPED, _LEAST_AGREEMENT = 0.9, 0.5
_NEAR_PX, _AS_GOOD = 2.5, 1.01
SAME_EXPOSURE = 1.1


@dataclass(frozen=True)
class Shot:
    """A frame's H×W `levels`, with white at 1, and its `exposure` as a multiple of the shortest."""

    levels: Array
    ceilings: Array  # by channel
    noise: Noise
    exposure: float

    def variance(self, light: Array) -> Array:
        """Of its levels over its exposure, for `light` in the units of the shortest."""
        return np.asarray((self.noise.deviation(light * self.exposure) / self.exposure) ** 2, np.float32)


class Guide:
    """An H×W×C picture in the units of the shortest exposure, held as roots that the C library can move."""

    def __init__(self, picture: Array, cfa: CFA, noise: Noise) -> None:
        self.cfa, self.count = cfa, picture.shape[2]
        self._knee = np.float32(max(3 * noise.read, -picture.min(), 1e-9))
        self._scale = np.float32(_TOP_ROOT**2 / (max(picture.max(), 0) + 2 * self._knee))
        self.roots = np.zeros((*picture.shape[:2], -(-self.count // 4) * 4), np.int16)
        in_strips(
            lambda rows: np.copyto(self.roots[rows, :, : self.count], self._root(picture[rows])),
            picture.shape,
        )

    def picture(self, rows: slice = slice(None), motion: Motion | None = None) -> Array:
        return self._light((motion.warp(self.roots) if motion else self.roots)[rows, :, : self.count])

    def seen_by(self, shot: Shot) -> Motion:
        tops = np.resize(self._root(shot.ceilings / shot.exposure), self.roots.shape[2])
        mosaic, roots = self._root(shot.levels / shot.exposure), np.minimum(self.roots, tops)
        found = find_motion(mosaic, self.cfa, roots)
        # On a tripod the search's small errors would only blur, so whole pixels win unless they fit worse.
        shifts, motions = found.shifts_px, [found]
        for whole in dict.fromkeys([(0, 0), tuple(np.rint(np.median(shifts, (0, 1))))]):
            if (near := np.abs(shifts - whole).max(2, keepdims=True) < _NEAR_PX).mean() > 0.5:
                motions.append(replace(Motion.of(np.where(near, whole, shifts)), is_cut=found.is_cut))

        def misfit(motion: Motion) -> float:
            error = float(np.abs(sampled(self.cfa, motion.warp(roots)) - mosaic).mean())
            return error * _AS_GOOD if motion is found else error

        return min(motions, key=misfit) if len(motions) > 1 else found

    def mosaic(self, motion: Motion | None) -> Array:
        """What a frame with that motion should hold."""
        return self._light(sampled(self.cfa, motion.warp(self.roots) if motion else self.roots))

    def _root(self, light: Array) -> Array:
        return np.asarray(np.sqrt(((light + self._knee) * self._scale).clip(0, 32766**2)) + 0.5, np.int16)

    def _light(self, roots: Array) -> Array:
        return np.asarray(np.square(roots, dtype=np.float32) / self._scale - self._knee)


class Merger:
    """Sums the corrections to a guide that has the viewpoint of `first`."""

    def __init__(self, guide: Guide, first: Shot, threads: int | None = None) -> None:
        self.guide, self.threads, self.shape = guide, threads, first.levels.shape
        self.sites = guide.cfa.indices(*self.shape).astype(np.uint8)
        self.sums, self.weights = np.zeros((2, guide.count, *self.shape), np.float32)
        self.ceilings = first.ceilings

        grey, expected = guide.picture().mean(2), guide.mosaic(None)
        self.light = _around(grey)
        self.unit = first.variance(self.light)  # weights are relative to this, by patch
        usable = self._usable(first, expected)
        self.doubt = np.maximum(_around(usable * (first.levels / first.exposure - expected) ** 2), self.unit)
        self.detail = _around((grey - blurred(grey, 0.22)) ** 2) + (self.doubt - 2 * self.unit).clip(0)
        self.agreed, self.offered = np.zeros((2, *self.light.shape), np.float32)
        self.add(first, None, expected)

    def add(self, shot: Shot, motion: Motion | None, expected: Array) -> bool:
        """Add a frame, unless it shows another scene. `expected` is the guide's mosaic for its motion."""
        usable, errors = self._usable(shot, expected), shot.levels / np.float32(shot.exposure) - expected
        if shot.exposure < SAME_EXPOSURE:  # nothing knows better, but it was at least as bright
            np.maximum(errors, 0, out=errors, where=shot.levels >= SATURATED * self._tops(shot))
        errors *= usable
        back_px = _inverse(motion.shifts_px, self.light.shape) if motion else np.zeros((*self.light.shape, 2))
        steps = np.rint(back_px).astype(np.int32)
        variance = shot.variance(self.light)
        aliasing = _ALIASING * self.detail * np.square(back_px - steps).sum(2, dtype=np.float32)
        rows, columns = (np.arange(size, dtype=np.int32) for size in self.shape)
        sources = np.empty(self.shape, np.int32)

        def gather(own: slice) -> None:
            y = rows[own, None] + self._spread(steps[..., 1], own)
            x = columns + self._spread(steps[..., 0], own)
            inside = (y >= -1) & (y <= len(rows)) & (x >= -1) & (x <= len(columns))  # or next to the edge
            sources[own] = np.where(inside, y.clip(0, rows[-1]) * len(columns) + x.clip(0, columns[-1]), -1)

        in_strips(gather, self.shape, self.threads)
        usable = usable.take(sources) & (sources >= 0)
        errors = errors.take(sources) * usable
        trust = np.float32(1)
        if motion:
            allowed = variance + self.doubt + aliasing
            excess = np.maximum(
                _around(errors**2) / allowed - _AGREES,
                (_around(errors) ** 2 * (3 * _PATCH_PX) ** 2 / allowed - _AGREES_ON_AVERAGE) / 8,
            )
            trust = 1 / (1 + 4 * excess.clip(0, 1e6) ** 2)
            if motion.is_cut and np.mean(trust) < _LEAST_AGREEMENT:
                return False
        weight = trust * self.unit / (variance + aliasing)
        self.agreed += trust * _patches(usable.astype(np.float32)) / variance
        self.offered += 1 / variance

        def accumulate(own: slice) -> None:
            sites, weights = self.sites.take(sources[own]), self._spread(weight, own) * usable[own]
            for channel in range(self.guide.count):
                share = weights * (sites == channel)
                self.weights[channel, own] += share
                self.sums[channel, own] += share * errors[own]

        in_strips(accumulate, self.shape, self.threads)
        return True

    def coverage(self, offset: tuple[int, int]) -> float:
        """How much was measured of what the mosaic at an offset in the picture has, and the first's lacks."""
        sites = self.guide.cfa.indices(self.shape[0], self.shape[1], (-offset[0], -offset[1]))[::7]
        weights = np.take_along_axis(self.weights[:, ::7], sites[None], 0)[0].clip(max=0.5)
        return float((weights[sites != self.sites[::7]] if any(offset) else weights).mean())

    def picture(self, even_noise: bool) -> Array:
        """The corrected guide. With `even_noise`, it stays nearer the guide where fewer frames agreed."""
        picture, reach = np.empty((*self.shape, self.guide.count), np.float32), max(self.guide.cfa.shape)
        own_colour = _OWN_COLOUR * self.detail / self.unit + 1e-3
        kept = np.sqrt(self.agreed / self.offered) if even_noise else np.ones_like(self.agreed)

        def solve(rows: slice) -> None:
            wide = slice(max(rows.start - reach - 2, 0), min(rows.stop + reach + 2, self.shape[0]))
            steps = _corrections(
                self.sums[:, wide], self.weights[:, wide], self._spread(own_colour, wide), reach
            )
            steps = steps[:, rows.start - wide.start : rows.stop - wide.start] * self._spread(kept, rows)
            guide = self.guide.picture(rows)
            own = guide + np.moveaxis(steps, 0, 2)
            # What was clipped must still look it.
            picture[rows] = np.where(guide >= SATURATED * self.ceilings, np.maximum(own, guide), own)

        in_strips(solve, self.shape, self.threads)
        return picture

    def _tops(self, shot: Shot) -> Array:
        return np.asarray(
            shot.ceilings[self.sites] if np.ptp(shot.ceilings) else shot.ceilings[0], np.float32
        )

    def _usable(self, shot: Shot, expected: Array) -> Array:
        if shot.exposure < SAME_EXPOSURE:
            return np.ones(self.shape, bool)
        tops = self._tops(shot)
        return np.asarray(
            (shot.levels < SATURATED * tops) & (expected < _NEARLY_CLIPPED / shot.exposure * tops)
        )

    def _spread(self, patches: Array, rows: slice) -> Array:
        """Each patch's value at its pixels."""
        own = patches[np.arange(rows.start, rows.stop) // _PATCH_PX]
        return np.asarray(own.repeat(_PATCH_PX, 1)[:, : self.shape[1]])


def _corrections(sums: Array, weights: Array, own_colour: Array, reach: int) -> Array:
    """C×H×W: a part that all channels share at a pixel, a smooth one for each, and a little of each's own."""
    means, damping = sums / (weights + 1e-12), 1 / (1 + weights * own_colour)
    weights = weights * damping
    wide = weights
    colour, total = weights * means, weights.sum(0) + 1e-9
    for _ in range(reach // 2 + 1):
        colour, wide = blurred(colour), blurred(wide)
    colour = colour / (wide + 1e-9)
    shared = (weights * (means - colour)).sum(0) / total
    near = blurred(weights * (means - shared), 0.17) + 0.02 * total * colour
    colour = near / (blurred(weights, 0.17) + 0.02 * total)
    smooth = colour + (weights * (means - colour)).sum(0) / total
    return np.asarray(means + damping * (smooth - means))


def _inverse(shifts_px: Array, shape: tuple[int, ...]) -> Array:
    """For each patch of the guide, the step to where a frame shows it, from the frame's own vectors."""
    centres = (np.moveaxis(np.indices(shape)[::-1], 0, 2) + 0.5) * _PATCH_PX
    back = np.broadcast_to(-np.median(shifts_px[::4, ::4], (0, 1)), centres.shape)
    for _ in range(3):
        x, y = np.moveaxis((centres + back) // CELL_PX, 2, 0).astype(int)
        back = -shifts_px[y.clip(0, len(shifts_px) - 1), x.clip(0, shifts_px.shape[1] - 1)]
    return back


def sampled(cfa: CFA, picture: Array) -> Array:
    """The mosaic of an H×W×C picture."""
    mosaic, (down, across) = np.empty(picture.shape[:2], picture.dtype), cfa.shape
    for (y, x), channel in np.ndenumerate(cfa.indices(down, across)):
        mosaic[y::down, x::across] = picture[y::down, x::across, channel]
    return mosaic


def interpolated(cfa: CFA, levels: Array) -> Array:
    """An H×W×C picture of a mosaic of any tile, whose channels share their finest detail."""
    weights = cfa.indices(*levels.shape) == np.arange(len(cfa.channels))[:, None, None]
    sums, weights = weights * levels, weights.astype(np.float32)
    for _ in range(max(cfa.shape)):
        sums, weights = blurred(sums), blurred(weights)
    smooth = np.moveaxis(sums / weights, 0, 2)
    return np.asarray(smooth + (levels - sampled(cfa, smooth))[..., None])


def blurred(planes: Array, side: float = 0.25) -> Array:
    """...×H×W after three taps each way, of which the outer ones are `side`."""
    for _ in range(2):
        flow = np.diff(planes, axis=-1) * np.float32(side)
        planes = planes.copy("K")
        planes[..., :-1] += flow
        planes[..., 1:] -= flow
        planes = planes.swapaxes(-1, -2)
    return planes


def _patches(plane: Array) -> Array:
    plane = np.pad(plane, [(0, -size % _PATCH_PX) for size in plane.shape], "symmetric")
    rows = plane.reshape(-1, _PATCH_PX, plane.shape[1]).sum(1)
    return np.asarray(sum(rows[:, x::_PATCH_PX] for x in range(_PATCH_PX)) / _PATCH_PX**2)


def _around(plane: Array) -> Array:
    """The mean around each patch."""
    return blurred(_patches(plane))
