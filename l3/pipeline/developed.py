"""A real frame through any model, with all that comes before and after it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from l3.errors import L3Error
from l3.exif import Exif
from l3.finish import Finish, checked_steps
from l3.images import check_format, is_finished, linear_view, upright, write_image
from l3.io.picture_files import write_samples
from l3.io.raw_files import write_raw
from l3.measure.frame_noise import frame_noise, sequence_noise
from l3.pipeline.frame import Frame, Memory
from l3.pipeline.plan import Planner
from l3.pipeline.stages import STEPS
from l3.raw import Raw
from l3.runtime.camera import STAGES
from l3.shading import Shading
from l3.specs import MAX_WHITE, Noise, Output
from l3.util.arrays import Array
from l3.util.files import PathLike
from l3.util.notes import note
from l3.viewing import Viewer


@dataclass(frozen=True, eq=False)
class Developed:
    """What `develop` makes of a frame.

    `image` is H×W×O float32 on the sensor's grid, in the space that `output` describes. Black is 0 and white
    is `output.white`; noise may lie below the one, and recovered highlights above the other.

    `noise` is the frame's with white at 1, as stated or measured, or None if it is unknown. `light` is the
    one that a model of several lights chose, and `notes` repeats the warnings that were logged. A remosaic's
    `frames` are the same result as raw frames: Bayer, and then any infrared.

    The rest is for views only: `crop` is (top, left, height, width) in pixels, `orientation` is Exif's 1 to
    8, `pixel_aspect` is a pixel's width over its height, and `roll_off` bends the highlights into range.
    `exif` is what a written picture carries, or None for no metadata at all.

        picture = develop(l3.load("auto"), l3.read_raw("photo.dng"))
        print(picture.image.shape, picture.noise, picture.notes)
    """

    image: Array
    output: Output
    noise: Noise | None
    light: str | None
    notes: tuple[str, ...]
    crop: tuple[int, int, int, int] | None
    orientation: int
    pixel_aspect: float
    roll_off: bool
    frames: tuple[Raw, ...] = ()
    exif: Exif | None = field(default_factory=Exif)
    _finish: Finish = field(default_factory=Finish, repr=False)
    _viewer: Viewer = field(default_factory=Viewer, repr=False)
    _gains: dict[bool, float] = field(default_factory=dict, init=False, repr=False)  # each is metered once

    def view(
        self,
        *,
        gain: float | None = None,
        stops: float = 0.0,
        tone_map: float | None = None,
        sharpen: float | None = None,
        threads: int | None = None,
    ) -> Array:
        """The picture as H×W×3 float32 sRGB from 0 to 1, cropped and upright.

        `gain` is a factor in place of automatic exposure, and `stops` brighten either. `tone_map`, from 0 to
        1, compresses an HDR scene, and `sharpen` goes from 0 to 4. Both are off unless the model's tuning
        has them.

            matplotlib.pyplot.imshow(picture.view(tone_map=1))
        """
        return self._picture(16, gain, stops, tone_map, sharpen, threads) / np.float32(65535)

    def write(
        self,
        path: PathLike,
        *,
        depth: int | None = None,
        gain: float | None = None,
        stops: float = 0.0,
        tone_map: float | None = None,
        sharpen: float | None = None,
        coefficients: bool = False,
        threads: int | None = None,
    ) -> None:
        """Write the `view` or the linear result, as `l3.images.write_image` does.

        The extension picks the format, and `depth` is 8, 16 or 32 bits a sample. `coefficients` keeps a
        reflectance from being expanded to a cube.

            picture.write("photo.tif", depth=16, stops=-0.5)
        """
        toned, factor = bool(tone_map or sharpen), (gain or 1) * 2**stops
        if (depth := check_format(path, self.output, depth, tone_map=toned)) == 32:
            metadata: dict[str, Any] = {"exif": self.exif, "metadata": self.exif is not None}
            write_image(path, self.image, self.output, gain=factor, coefficients=coefficients, **metadata)
        elif self.frames:
            self._write_frames(Path(path), factor != 1 or toned)
        else:
            write_samples(path, self._picture(depth, gain, stops, tone_map, sharpen, threads), self.exif)

    def _picture(
        self,
        depth: int,
        gain: float | None,
        stops: float,
        tone_map: float | None,
        sharpen: float | None,
        threads: int | None,
    ) -> Array:
        top, left, height, width = self.crop or (0, 0, *self.image.shape[:2])
        linear = linear_view(self.image[top : top + height, left : left + width], self.output, threads)
        mapping = bool(self._viewer.look.local_tone if tone_map is None else tone_map)
        if not gain and mapping not in self._gains:
            self._gains[mapping] = 1 if is_finished(self.output) else self._viewer.gain(linear, mapping)
        skip = {*self._finish.skip, *([] if self.roll_off or mapping else ["roll-off"])} - {"highlights"}
        finish = Finish(skip=skip - {"colour"}, tone_map=tone_map, sharpen=sharpen)
        picture = self._viewer.picture(
            linear, (gain or self._gains[mapping]) * 2**stops, finish, depth, threads
        )
        return upright(picture, self.orientation, self.pixel_aspect)

    def _write_frames(self, path: Path, exposed: bool) -> None:
        if exposed:
            raise L3Error(
                f"{path}: a DNG keeps the sensor's codes. Leave --gain, --exposure and --tone-map out."
            )
        for own, frame in zip(dng_paths(path, len(self.frames)), self.frames, strict=True):
            write_raw(own, replace(frame, crop=self.crop))


def dng_paths(path: Path, outputs: int) -> list[Path]:
    """The files for a remosaic's Bayer frame and for its infrared."""
    return [path, path.with_stem(f"{path.stem}-ir")][:outputs]


def develop(
    model: Planner,
    raw: Raw,
    *,
    noise: Noise | Literal["frame"] | None = None,
    denoise: float = 1.0,
    skip: Collection[str] = (),
    shading: Shading | None = None,
    kelvin: float | None = None,
    saturation: float = 1.0,
    night: bool | None = None,
    threads: int | None = None,
) -> Developed:
    """Render a frame as `l3 render` does, with its defects, shading and highlights seen to.

    `raw` holds H×W codes whose tile is any shift of the model's. The result holds the H×W×O linear image,
    which for `auto` is linear sRGB with white at 1.

    A neural model is set to the `noise` given, with white at 1, or with "frame" to what the frame states or
    shows, which `auto` always is. `denoise`, from 0 (off) to 10, scales that noise's deviation. `skip` names
    steps to leave out: those of `l3.video.Finish`, `crop`, `metadata`, and the `checks` behind the notes.
    `shading` replaces the frame's. `kelvin`, `saturation` and `night` are as in `Finish`, for `auto` and
    tuned models. `threads` is every core by default.

        picture = develop(l3.load("auto"), l3.read_raw("photo.dng"), denoise=0.5)
        picture.write("photo.jpg")
    """
    colours = {"kelvin": kelvin, "saturation": saturation, "night": night}
    return _develop(model, raw, Memory(), noise, denoise, skip, shading, threads, **colours)


def develop_sequence(model: Planner, raws: Sequence[Raw], **options: Any) -> Iterator[Developed]:
    """`develop` the frames of one video in turn, with its `options`, so that they do not flicker.

    They share the noise of a lit frame. Exposure and tone follow the scene slowly, in the order in which the
    frames are viewed or written. Only the first frame is checked. A temporal filter learns from the
    frames before, and `auto` does so as `auto.remembering()`.

        for number, picture in enumerate(develop_sequence(l3.load("auto"), l3.read_frames("jupiter.ser"))):
            picture.write(f"{number:04}.png")
    """
    memory, skip = Memory(kernels={}), checked_steps(options.pop("skip", ()), STEPS)
    if len(raws) > 1 and not isinstance(options.get("noise"), Noise):
        memory.noise = sequence_noise(raws)
    before = None
    for raw in raws:
        kind = raw.codes.shape, raw.cfa, raw.noise, raw.exif and raw.exif.iso
        if kind != (before or kind):  # another gain, or another camera
            memory.noise = frame_noise(raw)
            memory.camera = memory.camera if before and kind[:2] == before[:2] else None
        before = kind
        yield _develop(model, raw, memory, skip=skip, **options)
        skip |= {"checks"}
        memory.noise = memory.noise and (memory.noise[0], None)


def _develop(
    model: Planner,
    raw: Raw,
    memory: Memory,
    noise: Noise | Literal["frame"] | None = None,
    denoise: float = 1.0,
    skip: Collection[str] = (),
    shading: Shading | None = None,
    threads: int | None = None,
    **colours: Any,
) -> Developed:
    skip, plan = checked_steps(skip, STEPS), model.plan(raw)
    if shading and shading.shape != raw.codes.shape:
        raise L3Error("has another size than its flat frame. Give a flat frame of the same camera.")
    raw = replace(raw, shading=shading or raw.shading)
    raw.check_range(plan.kernel.input.margin)
    if stated := noise.checked() if isinstance(noise, Noise) else plan.noise:
        memory.noise = stated, None
    finish = Finish(skip=skip & set(STAGES), denoise=plan.denoising(denoise, bool(noise)), **colours)
    if not plan.leaves_colours and (finish.kelvin, finish.saturation, finish.night) != (None, 1, None):
        raise L3Error(
            "only auto or a tuned model, on a mosaic, takes --kelvin, --saturation or --night. Leave it out."
        )
    is_later = bool(memory.kernels)
    if memory.kernels is not None:
        if (kernel := plan.kernel) not in memory.kernels:
            memory.kernels[kernel] = kernel if kernel.history else kernel.remembering()
        plan = replace(plan, kernel=memory.kernels[kernel])
    frame = Frame(plan, raw, memory, finish, bool(noise) or plan.leaves_colours, skip, threads)
    frame.run()
    if is_later and (history := plan.kernel.history) and history.bytes and not history.frames:
        frame.notes.append("shows another scene or has another size, so the frames before it are not used")
    for text in frame.notes:
        note(text)
    memory.viewer = memory.viewer or _viewer(frame, raw)
    return Developed(
        frame.image,
        plan.kernel.output if plan.leaves_colours and "colour" in skip else plan.output,
        frame.noise,
        plan.light,
        tuple(frame.notes),
        None if "crop" in skip else raw.crop,
        raw.orientation,
        raw.pixel_aspect,
        not skip & {"highlights", "roll-off"} and (plan.leaves_colours or "highlights" in dict(plan.stages)),
        frame.frames,
        None if "metadata" in skip else raw.exif or Exif(),
        finish,
        memory.viewer,
    )


def _viewer(frame: Frame, raw: Raw) -> Viewer:
    codes = raw.white_level - round(raw.blacks.mean()) if raw.codes.dtype.kind != "f" else MAX_WHITE
    neutral = np.array(raw.neutral or [1.0])
    ceiling = float((raw.ceilings * neutral.max() / neutral).min())
    return Viewer(frame.noise, codes, ceiling, frame.plan.tuning.look if frame.plan.tuning else None)
