"""Several frames in: a burst or an exposure bracket, merged into one raw frame or one picture."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from l3.cfa import CFA
from l3.defects import fill_defects, find_defects
from l3.errors import L3Error
from l3.measure.exposure_ratios import aligned_ratio, measured_exposures, stated_exposures
from l3.measure.frame_noise import frame_noise
from l3.models.loading import load
from l3.pipeline.developed import Developed, develop
from l3.pipeline.merging import SAME_EXPOSURE, Guide, Merger, Shot, blurred, interpolated, sampled
from l3.pipeline.plan import Kernel, Planner
from l3.raw import MAX_CODE, Raw
from l3.specs import Noise
from l3.util.arrays import Array
from l3.util.notes import collected, note
from l3.util.progress import track

__all__ = ["develop_burst", "merge"]

MAX_RATIO, NARROW_RATIO = 4096, 64  # between exposures, and the most that 16 bits hold
MAX_FRAMES = 1000
_VIEWS = 4  # mosaics of the merged picture that are rendered
_LEAST_COVERAGE = 0.1  # of the first's, for another to be worth rendering
_WRONG_EXPOSURE = 1.3


def merge(frames: Sequence[Raw], noise: Noise, *, exposures: Sequence[float] | None = None) -> Raw:
    """One frame with the viewpoint and the brightness of the first of the shortest exposures.

    `noise` is that of one frame, such as the `noise` of a model of the camera. `exposures` are the times, in
    any unit, if they differ. Frames may shift by parts of a pixel and turn, and are weighed by inverse
    variance. Saturated samples are left out, and so are places that differ from that first frame by more than
    noise. The result has 16 bits, or fractions if the frames are wider or over 64 times apart.

        image = model.render(merge([short, long], model.noise, exposures=[1, 4]))
    """
    times = relative_exposures([1] * len(frames) if exposures is None else exposures)
    _check(frames, len(times), None)
    burst = _Burst(frames, [noise] * len(frames), times, int(times.argmin()), None, None)
    merger = burst.merged(burst.first_guide())
    if times.max() > SAME_EXPOSURE:
        merger = burst.merged(burst.guide_of(merger))
    picture = merger.picture(even_noise=False)
    merged = burst.as_raw(sampled(burst.first.cfa, picture), burst.noise_of_sum())
    if times.max() > NARROW_RATIO or burst.first.is_wide:
        return merged
    black = round(burst.first.blacks.mean() * MAX_CODE / burst.first.white_level)
    codes = np.rint(black + merged.linear() * (MAX_CODE - black)).clip(0, MAX_CODE).astype(np.uint16)
    return replace(merged, codes=codes, black_level=black)


def develop_burst(
    model: Planner,
    frames: Sequence[Raw],
    *,
    exposures: Sequence[float] | None = None,
    names: Sequence[str] | None = None,
    noise: Noise | Literal["frame"] | None = None,
    denoise: float = 1.0,
    skip: Collection[str] = (),
    threads: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Developed:
    """One picture of handheld frames from the first one's viewpoint, as `l3 render --burst` makes it.

    It has more detail than `merge` can hold in one mosaic. White is that of the shortest exposure. Without
    `exposures`, they come from the files or else from the frames. `noise` is that of the first frame, and the
    rest is as for `l3.develop.develop`. A frame of another scene is left out, with a note that uses `names`.

        picture = develop_burst(l3.load("auto"), [l3.read_raw(path) for path in paths])
    """
    _check(frames, len(frames if exposures is None else exposures), names)
    plan = model.plan(frames[0])
    plan.denoising(denoise, bool(noise))
    stated = stated_exposures(frames) if exposures is None else exposures
    times = relative_exposures(stated or measured_exposures(frames))
    with collected() as notes:
        own = noise.checked() if isinstance(noise, Noise) else _noise_of(frames[0], plan.noise)
        gains = [(frame.noise, frame.exif and frame.exif.iso) for frame in frames]
        noises = [
            own if gain == gains[0] or isinstance(noise, Noise) else _noise_of(frames[number], own)
            for number, gain in enumerate(gains)
        ]
        burst = _Burst(frames, noises, times, 0, names, threads)
        burst.mends, burst.progress = "defects" not in skip and plan.output.space != "srgb", progress
        merger = burst.merged(burst.first_guide(refining=True), refining=True, stated=bool(stated))
        if burst.filter or times.max() > SAME_EXPOSURE:  # a better guide aligns and judges better
            merger = burst.merged(burst.guide_of(merger))
        picture, views, left = burst.outcome(merger)
        del merger
        results: list[Developed] = []
        for offset, share in views.items():
            raw = burst.as_raw(_view(picture, burst.first.cfa, offset), left)
            unchecked = {*([skip] if isinstance(skip, str) else skip), "defects"}
            result = develop(
                model,
                raw,
                noise=left if plan.kernel.takes_noise and not plan.keeps_noise else None,
                denoise=denoise,
                skip=unchecked | ({"checks"} if results else set()),
                threads=threads,
                **options,
            )
            results.append(result)
            if result.frames:  # a remosaic, whose result is a mosaic again
                break
            _blend(results[0].image, result.image, offset, share)
            results[1:] = []
    for subject, text in dict.fromkeys(notes):
        note(text, subject)
    said = [f"{subject}: {text}" if subject else text for subject, text in dict.fromkeys(notes)]
    return replace(results[0], notes=tuple(said))


def relative_exposures(exposures: Sequence[float], most: float = MAX_RATIO) -> Array:
    """Exposure times as multiples of the shortest."""
    times = np.array(exposures, float)
    if not len(times):
        raise L3Error("there are no frames to merge. Give at least one.")
    if not (np.isfinite(times).all() and 0 < times.max() <= times.min() * most):
        raise L3Error(
            f"cannot merge times of {times.tolist()}. Give them above 0, within a factor of {most}."
        )
    return np.asarray(times / times.min())


class _Burst:
    """Frames, of which only a few are in memory at a time if their sequence reads them on demand."""

    mends = progress = False

    def __init__(
        self,
        frames: Sequence[Raw],
        noises: Sequence[Noise],
        times: Array,
        base: int,
        names: Sequence[str] | None,
        threads: int | None,
    ) -> None:
        self.frames, self.times, self.base, self.threads = frames, times.copy(), base, threads
        self.first, self.names = frames[base], _names(frames, names)
        step = 1 / (self.first.white_level - self.first.blacks.mean())
        rounding = 2.0**-24 if self.first.codes.dtype.kind == "f" else step / 12**0.5
        self.noises = [Noise(own.shot, float(np.hypot(own.read, rounding))) for own in noises]
        self.others = [number for number in range(len(frames)) if number != base]
        self.filter = _shipped_filter(self.first.cfa)

    def shot(self, number: int) -> Shot:
        frame, noise = self.frames[number], self.noises[number]
        if self.mends:
            marked = np.False_ if frame.defects is None else frame.defects
            frame = fill_defects(frame, marked | find_defects(frame, noise, threads=self.threads))
        return Shot(frame.linear(), frame.ceilings, noise, float(self.times[number]))

    def first_guide(self, refining: bool = False) -> Guide:
        """The first frame's picture. Where that clips, shorter exposures fill it in."""
        shot = self.shot(self.base)
        picture, floor = (
            self._picture(shot.levels, shot.noise) / np.float32(shot.exposure),
            self.noise_of_sum(),
        )
        lit, exposure = shot, shot.exposure
        for number in sorted(self.others, key=lambda number: -self.times[number]):
            clipped = (picture > 0.85 * shot.ceilings / exposure).any(2)
            if self.times[number] * SAME_EXPOSURE > exposure or not clipped.any():
                continue
            other = self.shot(number)
            guide = Guide(self._picture(other.levels, other.noise) / other.exposure, self.first.cfa, floor)
            if not (motion := guide.seen_by(lit)).is_cut:
                share = (4 * blurred(np.asarray(clipped, np.float32))).clip(max=1)[..., None]
                moved, light = guide.picture(motion=motion), lit.exposure
                if refining:
                    ratio = aligned_ratio(self.first, lit.levels, sampled(self.first.cfa, moved) * light)
                    moved *= ratio
                    self.times[number] /= ratio
                picture += share * (moved - picture)
                exposure = float(self.times[number])
                lit = replace(other, levels=sampled(self.first.cfa, picture) * exposure, exposure=exposure)
        return Guide(picture, self.first.cfa, floor)

    def outcome(self, merger: Merger) -> tuple[Array, dict[tuple[int, int], float], Noise]:
        """The merged picture, the mosaics of it that are worth rendering, and their noise."""
        return merger.picture(even_noise=bool(self.filter)), _views(merger), self.noise_of_sum()

    def guide_of(self, merger: Merger) -> Guide:
        """A better guide. White moves to that of the shortest exposure, as it is now known."""
        picture, views, noise = self.outcome(merger)
        shortest, own = self.times[[self.base, *self.others]].min(), self.times[self.base]
        white = float(own if own < SAME_EXPOSURE * shortest else shortest)
        self.times /= white
        picture, noise = picture * np.float32(white), noise.scaled(1, 1 / white)
        mean = self._picture(sampled(self.first.cfa, picture), noise)
        for offset, share in views.items():
            if any(offset):
                _blend(mean, self._picture(_view(picture, self.first.cfa, offset), noise), offset, share)
        return Guide(mean, self.first.cfa, noise)

    def merged(self, guide: Guide, refining: bool = False, stated: bool = False) -> Merger:
        """With `refining`, exposures are measured again: stated ones are rounded, and lamps flicker."""
        first = self.shot(self.base)
        merger = Merger(guide, first, self.threads)
        own = aligned_ratio(self.first, first.levels, guide.mosaic(None) * first.exposure) if refining else 1
        for number in track(tuple(self.others), "Merging", show=self.progress):
            shot = self.shot(number)
            motion = guide.seen_by(shot)
            expected, name, ratio = guide.mosaic(motion), self.names[number], 1.0
            if refining and not motion.is_cut:
                headroom = shot.exposure / first.exposure
                ratio = aligned_ratio(self.first, shot.levels, expected * shot.exposure, headroom) / own
            if stated and max(ratio, 1 / ratio) > _WRONG_EXPOSURE:
                note(f"is {ratio:.2g} times as bright as its exposure says, and is merged as it is", name)
            self.times[number] *= ratio
            if not merger.add(replace(shot, exposure=shot.exposure * ratio), motion, expected):
                note(f"shows another scene than {self.names[self.base]}, and is left out", name)
                self.others.remove(number)
        return merger

    def noise_of_sum(self) -> Noise:
        """Of the frames that are kept, weighed by inverse variance, in the units of the shortest."""
        kept = [(self.noises[number], self.times[number]) for number in (self.base, *self.others)]
        shot = 1 / sum(time / own.shot for own, time in kept) if all(own.shot for own, _ in kept) else 0
        return Noise(float(shot), float(sum((time / own.read) ** 2 for own, time in kept) ** -0.5))

    def as_raw(self, levels: Array, noise: Noise) -> Raw:
        codes = np.asarray(np.minimum(levels, self.first.ceilings.max()) * MAX_CODE, np.float32)
        lapsed = {"linearisation": None, "defects": None, "planes": None}
        return replace(self.first, codes=codes, black_level=0, white_level=MAX_CODE, noise=noise, **lapsed)  # type: ignore[arg-type]

    def _picture(self, levels: Array, noise: Noise) -> Array:
        if not self.filter:
            return interpolated(self.first.cfa, levels)
        raw = Raw(np.asarray(levels.clip(-1, 1) * MAX_CODE, np.float32), self.first.cfa, 0, MAX_CODE)
        return self.filter.run(raw, noise, self.threads)


def _shipped_filter(cfa: CFA) -> Kernel | None:
    try:
        return load("auto").plan(cfa).kernel if len(cfa.channels) > 1 else None
    except L3Error:
        return None


def _noise_of(frame: Raw, assumed: Noise | None) -> Noise:
    noise, doubt = frame_noise(frame)
    if not (noise := noise or assumed):
        raise L3Error("the first frame is too small or too clipped to show its noise. Give --noise.")
    if doubt:
        note(doubt)
    return noise


def _views(merger: Merger) -> dict[tuple[int, int], float]:
    """Offsets at which the tile samples what the others leave, each with its share of the mean so far."""
    cfa, offsets = merger.guide.cfa, [(0, 0)]

    def novelty(offset: tuple[int, ...]) -> int:
        own = cfa.indices(*cfa.shape, (-offset[0], -offset[1]))
        return int(np.all([own != cfa.indices(*cfa.shape, (-y, -x)) for y, x in offsets], 0).sum())

    while len(offsets) < _VIEWS and novelty(best := max(np.ndindex(cfa.shape), key=novelty)):
        offsets.append((best[0], best[1]))
    coverages = np.array([merger.coverage(offset) for offset in offsets]) + 1e-9
    coverages[coverages < _LEAST_COVERAGE * coverages[0]] = 0
    shares = (coverages / coverages.cumsum()).tolist()
    return {offset: share for offset, share in zip(offsets, shares, strict=True) if share}


def _view(picture: Array, cfa: CFA, offset: tuple[int, int]) -> Array:
    """The mosaic of a picture from an offset on, filled up to its size."""
    return cfa.pad(sampled(cfa, picture[offset[0] :, offset[1] :]), (0, offset[0]), (0, offset[1]))


def _blend(mean: Array, image: Array, offset: tuple[int, int], share: float) -> None:
    own = mean[offset[0] :, offset[1] :]
    own += np.float32(share) * (image[: len(own), : own.shape[1]] - own)


def _names(frames: Sequence[Raw], names: Sequence[str] | None) -> Sequence[str]:
    return names or [f"frame {number + 1}" for number in range(len(frames))]


def _check(frames: Sequence[Raw], exposures: int, names: Sequence[str] | None) -> None:
    if not 0 < len(frames) <= MAX_FRAMES:
        raise L3Error(f"there are {len(frames) or 'no'} frames to merge. Give 1 to {MAX_FRAMES}.")
    if exposures != len(frames):
        raise L3Error(f"there are {len(frames)} frames and {exposures} exposures. Give one time for each.")
    if len(names := _names(frames, names)) != len(frames):
        raise L3Error(f"there are {len(frames)} frames and {len(names)} names. Give one name for each.")
    first = frames[0]
    for frame, name in zip(frames, names, strict=True):
        if not isinstance(frame, Raw):
            raise L3Error("a frame has no tile or levels. Give each as l3.Raw(codes, cfa, black, white).")
        frame.check_range()
        own, wanted = (f"{each.codes.shape[1]}x{each.codes.shape[0]} {each.cfa}" for each in (frame, first))
        if own != wanted:
            raise L3Error(f"{name} is {own}, but {names[0]} is {wanted}. Give frames of one size and tile.")
        if frame.camera and first.camera and frame.camera != first.camera:
            raise L3Error(
                f"{name} is from a {frame.camera}, but {names[0]} is from a {first.camera}. "
                "Give frames of one camera."
            )
    if (np.array(first.codes.shape) < first.cfa.shape).any():
        raise L3Error(f"frames of {wanted} are smaller than their tile. Give larger ones.")
