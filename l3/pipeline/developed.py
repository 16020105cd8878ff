"""A real frame through any model, with all that comes before and after it."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from l3.errors import L3Error, suggest
from l3.images import auto_gain, check_format, write_image
from l3.io.raw_files import write_raw
from l3.pipeline.frame import Frame
from l3.pipeline.plan import Planner
from l3.pipeline.stages import STEPS
from l3.raw import Raw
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
                return self._write_frames(Path(path), (gain or 1) * 2**stops != 1 or tone_map)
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
    plan = model.plan(raw)
    raw.check_range(plan.kernel.input.margin)
    if isinstance(noise, Noise):
        raw = replace(raw, noise=noise.checked())
    frame = Frame(
        plan, raw, None if noise else plan.noise, plan.denoising(denoise, bool(noise)), skip, threads
    )
    frame.run()
    for text in frame.notes:
        note(text)
    return Developed(
        frame.image,
        plan.output,
        frame.noise,
        plan.light,
        tuple(frame.notes),
        None if "crop" in skip else raw.crop,
        raw.orientation,
        raw.pixel_aspect,
        "highlights" in dict(plan.stages).keys() - skip,
        frame.frames,
    )
