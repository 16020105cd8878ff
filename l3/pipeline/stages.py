"""The stages that plans are made of, and the usual orders of them.

The work on pixels is done by the C camera, as on a device.
"""

import math
from dataclasses import replace

import numpy as np

from l3.colour import srgb_matrix
from l3.defects import fill_defects
from l3.errors import L3Error
from l3.levelling import origin_in
from l3.measure.focus_pixels import find_focus_pixels
from l3.measure.frame_noise import frame_noise
from l3.measure.tile_check import tile_misfit
from l3.pipeline.frame import Frame
from l3.pipeline.headroom import headroom
from l3.pipeline.lens_shading import apply_gains, shared_falloff
from l3.pipeline.negatives import with_negatives
from l3.pipeline.plan import Kernel, Stage
from l3.pipeline.planes import filter_grey, filter_planes
from l3.pipeline.suitability import model_notes
from l3.pipeline.to_bayer import to_bayer
from l3.raw import MAX_CODE, Raw
from l3.runtime.camera import RECOVERED, STAGES, Camera, camera_codes, format_for
from l3.specs import Input, Noise, Output
from l3.tuning import DAYLIGHT_K, Look, Tuning

STEPS = (*STAGES, "crop", "metadata", "checks")  # that a user may skip
_MOST_NOISE = Noise(3e-3, 1e-2)  # to which a frame is amplified
_MOST_GAIN, _CLEAR_OF_WHITE = 32, 1.2
_MOST_LEVEL = 16.0  # of a mended mosaic


def measure_noise(frame: Frame) -> None:
    frame.noise, frame.noise_doubt = frame.memory.noise or frame_noise(frame.raw)
    if frame.noise_doubt and frame.finish.denoise and frame.follows_noise:
        frame.notes.append(frame.noise_doubt)


def fill_marked(frame: Frame) -> None:
    """A file may mark whole columns and rectangles, which a camera's list does not hold."""
    if frame.raw.defects is not None:
        frame.raw = fill_defects(frame.raw, frame.raw.defects)
    if "defect-search" not in frame.skip and (lattice := find_focus_pixels(frame.raw)) is not None:
        frame.raw = fill_defects(frame.raw, lattice)
        frame.notes.append(f"one pixel in {1 / lattice.mean():.0f} looks like a focus pixel, and is filled")


def restore_negatives(frame: Frame) -> None:
    """Not for a tuned camera, whose pictures are its device's."""
    if frame.noise and not frame.noise_doubt and not frame.plan.tuning:
        frame.raw = with_negatives(frame.raw, frame.noise)


def through_camera(frame: Frame) -> None:
    """Defects, shading, highlights, the kernel and colour, a few rows at a time."""
    plan, finish, (raw, unit) = frame.plan, frame.finish, _amplified(frame)
    kernel, codes, balance = plan.kernel, camera_codes(raw), None
    noise = frame.noise if frame.follows_noise else kernel.noise
    if not (camera := frame.memory.camera):
        tuning = plan.tuning.for_frame(raw) if plan.tuning else Tuning.of(raw)
        camera = Camera(tuning, format_for(codes, origin_in(raw, kernel.input)), kernel.integers)
        frame.memory.camera = camera if plan.tuning else None
    if not (plan.tuning and plan.tuning.neutrals):  # the frame's white is its tuning's only light
        finish = replace(finish, kelvin=finish.kelvin or DAYLIGHT_K)
    elif raw.neutral and not finish.kelvin:
        balance = plan.tuning.balance_for(raw.neutral)
    finish.set(camera, Look(), noise and noise.scaled(1, unit), balance)
    camera.meter(codes)
    camera.steer()
    camera.follow(codes, kernel.history, frame.threads)
    frame.image = camera.run(codes, stop="linear", threads=frame.threads)
    if unit < 1:
        frame.image *= np.float32(unit)


def _amplified(frame: Frame) -> tuple[Raw, float]:
    """A dark frame with a lower white, and that white's level. Filters know bright frames best."""
    raw, plan, noise = frame.raw, frame.plan, frame.noise
    if not noise or not plan.leaves_colours or plan.tuning or plan.kernel.history or raw.clip_levels:
        return raw, 1.0
    black = float(raw.blacks.mean())
    span = raw.white_level - black
    least = max(noise.shot / _MOST_NOISE.shot, noise.read / _MOST_NOISE.read, 1 / _MOST_GAIN)
    white = math.ceil(raw.blacks.max() + max(_CLEAR_OF_WHITE * (raw.codes.max() - black), least * span))
    return (
        (raw, 1.0) if white >= raw.white_level else (replace(raw, white_level=white), (white - black) / span)
    )


def to_own_space(frame: Frame) -> None:
    frame.image = frame.image @ np.linalg.inv(srgb_matrix(frame.plan.output)).T.astype(np.float32)


def is_night(raw: Raw, kernel: Kernel) -> bool:
    """Whether infrared dominates a frame, so that it has no colours."""
    tuning, codes = Tuning.of(replace(raw, neutral=None, xyz_to_camera=None)), camera_codes(raw)
    format = format_for(codes, origin_in(raw, kernel.input))
    camera = Camera(tuning, format, input=kernel.input, output=kernel.output)
    camera.meter(codes)
    camera.steer()
    return bool(camera.parameters.night)


def mend(frame: Frame) -> None:
    """The camera's stages before the kernel, for a kernel that runs outside it."""
    raw, names = frame.raw, STAGES if frame.plan.leaves_colours else dict(frame.plan.stages)
    skip = {*frame.finish.skip, "colour", *{"defects", "highlights"}.difference(names)}
    neutral = None if "highlights" in skip else tuple(frame.neutral.tolist())
    tuning = Tuning.of(replace(raw, neutral=neutral, xyz_to_camera=None))
    camera = Camera(tuning, format_for(codes := camera_codes(raw)))
    replace(frame.finish, skip=skip, kelvin=DAYLIGHT_K).set(camera, Look(), frame.noise)
    camera.meter(codes)
    camera.steer()
    frame.levels = camera.run(codes, stop="levels", threads=frame.threads)
    if tuning.shading and "shading" not in skip:
        frame.gains.append(shared_falloff(tuning.shading.values[0], raw))


def make_headroom(frame: Frame) -> None:
    """Dim the mosaic wherever the kernel would clip it."""
    frame.raw = replace(frame.raw, clip_levels=(_MOST_LEVEL,) * len(frame.neutral))  # none is clipped now
    if gains := headroom(frame.levels, frame.raw.cfa, frame.neutral):
        apply_gains(frame.levels, gains, frame.threads, divide=True)
        frame.gains.append(gains)


def run_kernel(frame: Frame) -> None:
    kernel = frame.plan.kernel
    codes = np.multiply(frame.levels, MAX_CODE, out=frame.levels)
    if not (frame.raw.clip_levels or kernel.input.margin):
        codes.clip(max=MAX_CODE, out=codes)
    raw = replace(frame.raw, codes=codes, black_level=0, white_level=MAX_CODE)
    noise = ((frame.follows_noise and frame.noise) or kernel.noise).scaled(frame.finish.denoise)
    frame.image = kernel.run(raw, noise, frame.threads)


def restore_gains(frame: Frame) -> None:
    """Multiply the image by the gains that were held back, or the mosaic if there is no image yet."""
    while frame.gains:
        apply_gains(frame.image if frame.image.size else frame.levels, frame.gains.pop(), frame.threads)


def through_bayer(frame: Frame) -> None:
    """The camera for a mended mosaic whose tile has no filter of its own."""
    raw, skip = frame.raw, {*frame.finish.skip, "defects"}
    if "colour" in skip:
        raise L3Error(f"auto gives only colours for the tile {raw.cfa}. Leave --skip colour out.")
    if "highlights" in skip or len(frame.neutral) > RECOVERED:
        tops = frame.neutral * (raw.ceilings / frame.neutral).min()  # so that what is blown is white
        np.minimum(frame.levels, tops.astype(np.float32)[raw.cfa.indices(*raw.codes.shape)], out=frame.levels)
    bayer, noise = to_bayer(frame.levels, raw, frame.noise, frame.threads)
    through_camera(inner := replace(frame, raw=bayer, noise=noise, finish=replace(frame.finish, skip=skip)))
    frame.image = inner.image


def check_filter(frame: Frame) -> None:
    frame.notes.append(
        f"no filter is shipped for the tile {frame.raw.cfa}, so it is interpolated to Bayer first. "
        "`l3 train --like` makes one that keeps more detail"
    )


def check_colours(frame: Frame) -> None:
    if frame.raw.neutral is None and frame.raw.xyz_to_camera is None and not frame.plan.tuning:
        frame.notes.append(
            "without a white balance or a colour matrix, R, G and B are left as they are. "
            "Give --white-balance grey-world, and --matrix if you know it"
        )


def check_model(frame: Frame) -> None:
    frame.notes += model_notes(frame)


def check_tile(frame: Frame) -> None:
    frame.notes += filter(None, [tile_misfit(frame.raw)])


NOISE, MARKED, MEND = ("noise", measure_noise), ("defects", fill_marked), ("mend", mend)
NEGATIVES = "negatives", restore_negatives
KERNEL, GAINS = ("kernel", run_kernel), ("gains", restore_gains)
COLOUR_CHECK, TILE_CHECK = ("checks", check_colours), ("checks", check_tile)

# For a kernel that runs in the camera and leaves the colours to it.
CAMERA: tuple[Stage, ...] = NOISE, MARKED, NEGATIVES, ("camera", through_camera), COLOUR_CHECK, TILE_CHECK
NIGHT: tuple[Stage, ...] = *CAMERA[:4], ("space", to_own_space)
# For frames that need no demosaicking.
GREY: tuple[Stage, ...] = NOISE, MARKED, NEGATIVES, MEND, ("grey", filter_grey), GAINS
PLANES: tuple[Stage, ...] = NOISE, ("planes", filter_planes), COLOUR_CHECK
# For a tile that is not the kernel's.
_CHECKS = ("checks", check_filter), COLOUR_CHECK, TILE_CHECK
OTHER_TILE: tuple[Stage, ...] = NOISE, MARKED, NEGATIVES, MEND, ("camera", through_bayer), GAINS, *_CHECKS


def mending(output: Output) -> tuple[Stage, ...]:
    """The stages before a kernel. In the mosaic of a finished picture, any pixel may stand out."""
    return (NOISE, MEND) if output.space == "srgb" else (NOISE, MARKED, MEND)


def learned_colours(input: Input, output: Output) -> tuple[Stage, ...]:
    """For a kernel that was trained for one camera and light."""
    own: tuple[Stage, ...] = KERNEL, GAINS
    if output.finished or output.space == "srgb":  # its tone curve must come last
        own = GAINS, KERNEL
    elif output.is_colorimetric and min(input.neutral) > 0:
        own = ("highlights", make_headroom), *own
    return *mending(output), *own, ("checks", check_model), TILE_CHECK
