"""The stages that plans are made of, and the two usual orders of them."""

from dataclasses import replace

import numpy as np

from l3.defects import fill_defects, find_defects
from l3.measure.focus_pixels import find_focus_pixels
from l3.measure.frame_noise import frame_noise
from l3.measure.tile_check import tile_misfit
from l3.pipeline.frame import Frame
from l3.pipeline.headroom import headroom
from l3.pipeline.highlights import recover_highlights
from l3.pipeline.lens_shading import apply_gains, shared_falloff
from l3.pipeline.plan import Stage
from l3.pipeline.suitability import model_notes
from l3.raw import MAX_CODE
from l3.specs import Input, Noise, Output
from l3.table.table import SATURATED
from l3.util.strips import in_strips

STEPS = ("defects", "shading", "highlights", "crop", "checks")  # that a user may skip
_MOST_NOISE = Noise(3e-3, 1e-2)  # to which a frame is amplified; the filters know more
_MOST_GAIN = 32


def measure_noise(frame: Frame) -> None:
    frame.noise, frame.noise_doubt = frame_noise(frame.raw)
    if frame.noise_doubt and frame.denoise and not frame.assumed_noise:
        frame.notes.append(frame.noise_doubt)


def mend_defects(frame: Frame) -> None:
    if frame.raw.defects is not None:
        frame.raw = fill_defects(frame.raw, frame.raw.defects)
    if (lattice := find_focus_pixels(frame.raw)) is not None:
        frame.raw = fill_defects(frame.raw, lattice)
        frame.notes.append(f"one pixel in {1 / lattice.mean():.0f} looks like a focus pixel, and is filled")
    if frame.noise and (defects := find_defects(frame.raw, frame.noise, threads=frame.threads)).any():
        frame.raw = fill_defects(frame.raw, defects)


def even_out_sites(frame: Frame) -> None:
    """Undo the shading that differs between the tile's sites. Their shared falloff is left for the image."""
    if shading := frame.raw.shading:
        levels, falloff = frame.mosaic(), shared_falloff(shading, frame.raw.cfa.shape)
        clipped = levels >= SATURATED
        apply_gains(levels, shading, frame.threads, over=falloff)
        np.maximum(levels, 1, out=levels, where=clipped)
        frame.gains.append(falloff)


def raise_highlights(frame: Frame) -> None:
    levels = frame.mosaic()
    ceilings = frame.raw.ceilings[frame.raw.cfa.indices(*levels.shape)] if frame.raw.clip_levels else 1
    recover_highlights(levels, levels >= SATURATED * ceilings, frame.raw.cfa, frame.neutral, frame.threads)


def amplify(frame: Frame) -> None:
    """Bring a dark frame up to the kernel's white, or its rounding would show."""
    if noise := frame.noise:
        bright = float(np.quantile(frame.mosaic()[::13, ::13], 0.999))
        least = max(2 * bright, noise.shot / _MOST_NOISE.shot, noise.read / _MOST_NOISE.read, 1 / _MOST_GAIN)
        frame.unit = min(least, 1.0)


def make_headroom(frame: Frame) -> None:
    """Dim the mosaic wherever the kernel would clip it."""
    ceilings = frame.neutral if frame.plan.balanced else np.full(len(frame.raw.cfa.channels), frame.unit)
    if gains := headroom(frame.mosaic(), frame.raw.cfa, ceilings):
        apply_gains(frame.mosaic(), None, frame.threads, over=gains)
        frame.gains.append(gains)


def run_kernel(frame: Frame) -> None:
    raw, kernel = frame.raw, frame.plan.kernel
    if (levels := frame.levels) is not None:
        black = round(kernel.input.black_level * MAX_CODE / kernel.input.white_level)  # its room below black
        codes, scale = np.empty(levels.shape, np.uint16), np.float32((MAX_CODE - black) / frame.unit)

        def quantise(rows: slice) -> None:
            codes[rows] = (levels[rows] * scale + np.float32(black + 0.5)).clip(0, MAX_CODE)

        in_strips(quantise, levels.shape, frame.threads)
        raw, frame.levels = (
            replace(raw, codes=codes, black_level=black, white_level=MAX_CODE, clip_levels=None),
            None,
        )
    noise = (frame.assumed_noise or frame.noise or kernel.noise).scaled(frame.denoise, frame.unit)
    frame.image = kernel.run(raw if frame.plan.balanced else replace(raw, neutral=None), noise, frame.threads)


def restore_gains(frame: Frame) -> None:
    """Multiply the image by the gains that were held back, or the mosaic if there is no image yet."""
    while frame.gains:
        apply_gains(frame.image if frame.image.size else frame.mosaic(), frame.gains.pop(), frame.threads)


def colour(frame: Frame) -> None:
    """White balance and the matrix come last, so the kernel sees the same noise in every channel."""
    (neutral, to_srgb), image = frame.raw.colours(), frame.image
    matrix, ceilings = (to_srgb * frame.unit / neutral).T.astype(np.float32), np.float32(neutral / frame.unit)

    frame.image = image if image.shape[2] == 3 else np.empty((*image.shape[:2], 3), np.float32)
    clipping = "highlights" in frame.skip or frame.raw.planes is not None

    def mix(rows: slice) -> None:
        frame.image[rows] = (np.minimum(image[rows], ceilings) if clipping else image[rows]) @ matrix

    in_strips(mix, image.shape, frame.threads)


def check_colours(frame: Frame) -> None:
    if len(frame.raw.cfa.channels) > 1 and frame.raw.neutral is None and frame.raw.xyz_to_camera is None:
        frame.notes.append(
            "without a white balance or a colour matrix, R, G and B are left as they are. "
            "Give --white-balance grey-world, and --matrix if you know it"
        )


def check_model(frame: Frame) -> None:
    frame.notes += model_notes(frame)


def check_tile(frame: Frame) -> None:
    frame.notes += filter(None, [tile_misfit(frame.raw)])


KERNEL, GAINS, TILE_CHECK = ("kernel", run_kernel), ("gains", restore_gains), ("checks", check_tile)
_MENDING = ("noise", measure_noise), ("defects", mend_defects), ("shading", even_out_sites)

# For a kernel that gives the camera's own channels at any noise.
FRAME_COLOURS: tuple[Stage, ...] = (
    *_MENDING,
    ("highlights", raise_highlights),
    ("gain", amplify),
    ("headroom", make_headroom),
    KERNEL,
    ("colour", colour),
    GAINS,
    ("checks", check_colours),
    TILE_CHECK,
)
# For a frame that has every channel at every pixel already.
GREY: tuple[Stage, ...] = *_MENDING, KERNEL, ("colour", colour), GAINS
PLANES: tuple[Stage, ...] = KERNEL, ("colour", colour), ("checks", check_colours)


def mending(output: Output) -> tuple[Stage, ...]:
    """The first stages of every plan. In the mosaic of a finished picture, any pixel may stand out."""
    return tuple(stage for stage in _MENDING if stage[0] != "defects" or output.space != "srgb")


def learned_colours(input: Input, output: Output) -> tuple[Stage, ...]:
    """For a kernel that was trained for one camera and light."""
    own: tuple[Stage, ...] = KERNEL, GAINS
    if output.finished or output.space == "srgb":  # its tone curve must come last
        own = GAINS, KERNEL
    elif output.space in ("xyz", "linear-srgb") and min(input.neutral) > 0:
        own = ("highlights", raise_highlights), ("highlights", make_headroom), *own
    return *mending(output), *own, ("checks", check_model), TILE_CHECK
