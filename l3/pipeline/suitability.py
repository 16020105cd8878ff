"""Notes on a model that does not suit a frame. Each names its remedy."""

import numpy as np

from l3.colour import SRGB_TO_XYZ, to_linear_srgb
from l3.measure.patches import sample_patches
from l3.pipeline.frame import Frame
from l3.pipeline.plan import Kernel
from l3.raw import MAX_CODE, Raw

_FAR_NOISE = 2.5  # a ratio of deviations
_FAR_COLOUR = 0.12  # of a test colour's distance from grey
_GREY, _TINT = 0.3, 0.1
_PATCH_PX = 48
_REMEDY = "Render with `auto`, or train for this file with `l3 train --like`"


def model_notes(frame: Frame) -> list[str]:
    """What is wrong with rendering this frame with its plan's kernel."""
    raw, model = frame.raw, frame.plan.kernel.remembering()  # a probe must not enter the sequence's history
    check_noise = not frame.follows_noise and frame.finish.denoise == 1
    if model.output.space == "srgb":
        if not (raw.camera or raw.neutral or raw.xyz_to_camera is not None):
            return []
        return [
            "the model is for mosaics of sRGB pictures, and this is a camera's linear frame, so it will come "
            f"out dark and dull. {_REMEDY}"
        ]
    notes = []
    if (error := colour_error(model, raw)) > _FAR_COLOUR:
        notes.append(
            f"the model's colours are {error:.0%} off those of the file's matrix, so it may be for another "
            f"camera. {_REMEDY}"
        )
    if check_noise and not 1 / _FAR_NOISE < (ratio := _noise_ratio(model, frame)) < _FAR_NOISE:
        amount, effect = (
            (f"{ratio:.2g} times", "noisy") if ratio > 1 else (f"1/{1 / ratio:.0f} of", "too smooth")
        )
        remedy = "Give --noise frame" if model.takes_noise else _REMEDY
        notes.append(
            f"the frame has {amount} the noise that the model is for, so it will look {effect}. {remedy}"
        )
    return notes


def colour_error(model: Kernel, raw: Raw) -> float:
    """How far a model puts pale colours from where the frame's matrix does, over their distance from grey.

    It is 0 where there is nothing to compare, or the model took its colours from a chart or from pictures.
    """
    if (
        raw.xyz_to_camera is None
        or not model.output.is_colorimetric
        or model.input.as_shot
        or min(model.input.neutral) <= 0
    ):
        return 0.0
    from_srgb = raw.xyz_to_camera @ SRGB_TO_XYZ
    if from_srgb.sum(axis=1).min() <= 0:
        return 0.0
    tints = np.vstack([np.zeros(3), np.eye(3) - 1 / 3]) * _TINT / _GREY
    balanced = (1 + tints) @ (from_srgb / from_srgb.sum(axis=1, keepdims=True)).T
    neutral = np.array(model.input.neutral)
    patches = (_GREY * balanced * neutral / max(neutral.max(), 1)).repeat(_PATCH_PX, axis=0)
    levels = raw.cfa.sample(np.broadcast_to(patches, (_PATCH_PX, *patches.shape)))
    image = model.run(Raw(np.rint(levels.clip(0, 1) * MAX_CODE), raw.cfa, 0, MAX_CODE), None, 1)
    seen = to_linear_srgb(image[_PATCH_PX // 2, _PATCH_PX // 2 :: _PATCH_PX], model.output)
    errors = seen / np.maximum(seen[0], 1e-6) - 1 - tints
    return float(np.linalg.norm(errors) / np.linalg.norm(tints))


def _noise_ratio(model: Kernel, frame: Frame) -> float:
    """The frame's deviation over the model's, at the frame's median level; 1 if either is unknown."""
    if frame.noise is None or frame.noise_doubt or not (model.noise.shot or model.noise.read):
        return 1.0
    level = np.median(sample_patches(frame.raw, frame.raw.cfa.shape, 10_000)).clip(0, 1)
    return float(frame.noise.deviation(level) / max(float(model.noise.deviation(level)), 1e-9))
