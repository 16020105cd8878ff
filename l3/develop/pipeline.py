"""A real frame through any model, with all that comes before and after it."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from l3.develop.auto import Auto, render_with_filter
from l3.develop.bayer import remosaic_denoising, render_bayer, write_frames
from l3.develop.exposures import add_highlights
from l3.develop.frame import STEPS, Frame, check_denoising, weakened
from l3.develop.lens_shading import apply_gains
from l3.develop.suitability import model_notes
from l3.errors import L3Error, suggest
from l3.images import auto_gain, check_format, write_image
from l3.measure.tile_check import tile_misfit
from l3.models.base import Model
from l3.models.bundles import Lights
from l3.raw import Raw
from l3.remosaic.model import RemosaicModel
from l3.specs import Noise, Output
from l3.util.arrays import Array
from l3.util.files import PathLike
from l3.util.notes import note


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

    def write(
        self,
        path: PathLike,
        *,
        depth: int | None = None,
        gain: float | None = None,
        stops: float = 0.0,
        tone_map: bool = False,
        coefficients: bool = False,
        threads: int | None = None,
    ) -> None:
        """Write it as `l3.images.write_image` does. A view is cropped and upright, and shows the highlights.

        The extension picks the format, and `depth` is 8, 16 or 32 bits a sample. `gain` is a factor in place
        of automatic exposure, and `stops` brighten either. `tone_map` compresses an HDR scene, and
        `coefficients` keeps a reflectance from being expanded to a cube.

            picture.write("photo.tif", depth=16, stops=-0.5)
        """
        image = self.image
        if check_format(path, self.output, depth, tone_map=tone_map) < 32:
            if self.frames:
                return write_frames(Path(path), self.frames, (gain or 1) * 2**stops, tone_map, self.crop)
            top, left, height, width = self.crop or (0, 0, *image.shape[:2])
            image = image[top : top + height, left : left + width]
            gain = gain or auto_gain(image, self.output, tone_map=tone_map, roll_off=self.roll_off)
        write_image(
            path,
            image,
            self.output,
            depth=depth,
            gain=(gain or 1) * 2**stops,
            tone_map=tone_map,
            roll_off=self.roll_off,
            orientation=self.orientation,
            pixel_aspect=self.pixel_aspect,
            coefficients=coefficients,
            threads=threads,
        )


def develop(
    model: Model,
    raw: Raw,
    *,
    noise: Noise | Literal["frame"] | None = None,
    denoise: float = 1.0,
    skip: Collection[str] = (),
    threads: int | None = None,
) -> Developed:
    """Render a frame as `l3 render` does, with its defects, shading and highlights seen to.

    `raw` holds H×W codes whose tile is any shift of the model's. The result holds the H×W×O linear image,
    which for `auto` is linear sRGB with white at 1.

    A neural model is set to the `noise` given, with white at 1, or with "frame" to what the frame states or
    shows, which `auto` always is. `denoise`, from 0 (off) to 10, scales that noise's deviation. `skip` names
    steps to leave out: `defects`, `shading`, `highlights`, `crop`, and the `checks` behind the notes.
    `threads` is every core by default.

        picture = develop(l3.load("auto"), l3.read_raw("photo.dng"), denoise=0.5)
        picture.write("photo.jpg")
    """
    skip = {skip} if isinstance(skip, str) else set(skip)
    for step in sorted(skip.difference(STEPS)):
        raise L3Error(f"there is no step {step!r} to skip. {suggest(step, STEPS)}")
    check_denoising(denoise)
    light = None
    if isinstance(model, Lights):
        model = model.under(light := model.estimate(raw))
    stated = noise if isinstance(noise, Noise) else model.stated_noise if isinstance(model, Auto) else None
    raw, notes = replace(raw, noise=stated or raw.noise), []
    frames: tuple[Raw, ...] = ()
    if isinstance(model, RemosaicModel):
        denoise = remosaic_denoising(model, denoise)
    if getattr(model, "full", model).output.space == "srgb":  # in a finished picture any pixel may stand out
        skip.add("defects")
    if model.output.space not in ("xyz", "linear-srgb") or model.output.finished:
        skip.add("highlights")

    if isinstance(model, Auto):
        filter, frame = model.filter_for(raw), Frame.of(raw, skip, threads)
        image = render_with_filter(filter, frame, denoise)
        if raw.neutral is None and raw.xyz_to_camera is None:
            notes.append(
                "without a white balance or a colour matrix, R, G and B are left as they are. "
                "Give --white-balance grey-world, and --matrix if you know it"
            )
    else:
        raw._origin_in(model.input)
        frame = Frame.of(raw, skip, threads)
        if noise or denoise != 1:
            model = model.with_noise(weakened((noise and frame.noise) or model.noise, denoise))
        if isinstance(model, RemosaicModel):
            image, frames = render_bayer(model, frame)
        else:
            image = _render_with_model(model, frame)
        if "checks" not in skip and not frames:
            notes += model_notes(model, frame, check_noise=not noise and denoise == 1)
    if frame.noise_note and denoise and (noise or isinstance(model, Auto)):
        notes.append(f"{frame.noise_note}. If you know the noise, give --noise; --denoise scales it")
    if "checks" not in skip and (misfit := tile_misfit(raw)):
        notes.append(misfit)
    for text in notes:
        note(text)
    crop, roll_off = None if "crop" in skip else raw.crop, "highlights" not in skip
    return Developed(
        image,
        model.output,
        frame.noise,
        light,
        tuple(notes),
        crop,
        raw.orientation,
        raw.pixel_aspect,
        roll_off,
        frames,
    )


def _render_with_model(model: Model, frame: Frame) -> Array:
    raw, input, threads = frame.raw, model.input, frame.threads
    recovering = "highlights" not in frame.skip and min(input.neutral) > 0
    if not (recovering or frame.falloff):
        return model.render(raw, threads=threads)
    raw.check_range(input.margin)
    neutral = input.neutral / raw._gains(input) if recovering else None
    levels, falloff = frame.levels(neutral), frame.falloff
    if falloff and (model.output.finished or model.output.space == "srgb"):  # its tone curve must come last
        apply_gains(levels, falloff, threads)
        falloff = None
    image = model.render(frame.quantised(levels, input) if frame.falloff else raw, threads=threads)
    if neutral is not None:
        add_highlights(image, model, frame, levels, neutral, 1)
    if falloff:
        apply_gains(image, falloff, threads)
    return image
