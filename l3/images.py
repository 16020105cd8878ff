"""From a model's linear result to a picture or a file."""

import math
from pathlib import Path

import numpy as np

from l3.colour import encode_srgb, to_linear_srgb
from l3.errors import L3Error
from l3.exif import Exif
from l3.finish import Finish
from l3.io.image_files import orient
from l3.io.linear_files import write_linear
from l3.io.picture_files import write_samples
from l3.specs import LINEAR_SRGB, Output
from l3.util.arrays import Array
from l3.util.files import PathLike
from l3.util.strips import in_strips
from l3.viewing import Viewer

__all__ = ["view", "write_image"]

# extension: the bit depths that it offers, the default first; 32 is the linear result
DEPTHS = {
    ".png": (8, 16),
    ".jpg": (8,),
    ".jpeg": (8,),
    ".tif": (32, 8, 16),
    ".tiff": (32, 8, 16),
    ".exr": (32,),
    ".npy": (32,),
    ".hdr": (32,),
    ".dng": (16,),  # only for a remosaic, through `l3.develop`
}
_NO_VIEW = "a remosaic gives a Bayer frame, not a picture. Write it as .dng, and render that."
_CLIPPED_SHARE = 0.01
_SAMPLE_PIXELS = 1 << 16


def view(
    image: Array,
    output: Output,
    *,
    gain: float | None = None,
    tone_map: bool = False,
    roll_off: bool = False,
    orientation: int = 1,
    pixel_aspect: float = 1.0,
) -> Array:
    """An H×W×O result as H×W×3 float32 sRGB from 0 to 1: one gain and the sRGB curve.

    Without a `gain`, the brightest 1% go to white. `tone_map` compresses an HDR scene. `roll_off`
    only bends the top of the range, to hold highlights that lie above the output's white and keep their hue.
    `orientation` is an EXIF number, and `pixel_aspect` a pixel's width over its height.

        matplotlib.pyplot.imshow(view(model.render(raw), model.output, orientation=raw.orientation))
    """
    if tone_map or roll_off:
        picture = _toned(image, output, gain, tone_map, roll_off, 16, 1) / np.float32(65535)
    else:
        linear = linear_view(image, output, 1) * np.float32(
            auto_gain(image, output) if gain is None else gain
        )
        picture = encode_srgb(linear.clip(0, 1, out=linear))
    return upright(picture, orientation, pixel_aspect)


def auto_gain(image: Array, output: Output) -> float:
    """The gain of a plain view, which takes the brightest 1% to white. Finished pictures keep their own."""
    step = max(1, math.isqrt(image.shape[0] * image.shape[1] // _SAMPLE_PIXELS))
    bright = float(np.quantile(to_linear_srgb(image[::step, ::step], output).max(axis=2), 1 - _CLIPPED_SHARE))
    return 1 / bright if bright > 0 and not is_finished(output) else 1.0


def is_finished(output: Output) -> bool:
    return output.finished or output.space == "srgb"


def linear_view(image: Array, output: Output, threads: int | None = None) -> Array:
    """An H×W×O result as H×W×3 float32 linear sRGB; the image itself if it is that."""
    if output.space == "bayer":
        raise L3Error(_NO_VIEW)
    if output == LINEAR_SRGB and image.dtype == np.float32:
        return image
    linear = np.empty((*image.shape[:2], 3), np.float32)
    in_strips(lambda rows: np.copyto(linear[rows], to_linear_srgb(image[rows], output)), image.shape, threads)
    return linear


def upright(picture: Array, orientation: int, pixel_aspect: float) -> Array:
    """An H×W×3 picture with square pixels, turned as EXIF's `orientation` says."""
    if pixel_aspect != 1:
        stretched = _square_pixels(picture, pixel_aspect)
        picture = (stretched if picture.dtype.kind == "f" else np.rint(stretched)).astype(picture.dtype)
    pixels = np.ascontiguousarray(picture).view(f"V{3 * picture.itemsize}")  # which turn faster than samples
    return np.ascontiguousarray(orient(pixels, orientation)).view(picture.dtype)


def check_format(
    path: PathLike, output: Output | None = None, depth: int | None = None, *, tone_map: bool = False
) -> int:
    """The bit depth at which `write_image` would write to `path`, or an error if it cannot."""
    suffix = Path(path).suffix.lower()
    if suffix not in DEPTHS:
        fault = f"{suffix} names no image format" if suffix else "has no extension"
        raise L3Error(f"{path}: {fault}. Use {', '.join(DEPTHS)}.")
    if depth is not None and depth not in DEPTHS[suffix]:
        depths = " or ".join(map(str, sorted(DEPTHS[suffix])))
        raise L3Error(f"{path}: {suffix} cannot hold {depth} bits a sample. Use a depth of {depths}.")
    if suffix == ".hdr" and output is not None and output.space in ("xyz", "linear-srgb", "srgb"):
        raise L3Error(f"{path}: .hdr is for ENVI cubes, and this is a colour image. Use .exr.")
    depth = depth or DEPTHS[suffix][0]
    if output is not None and depth < 32 and (output.space == "bayer") != (suffix == ".dng"):
        wanted = "a DNG holds a raw frame. Use an image format, or a model trained with --target bayer."
        raise L3Error(f"{path}: {wanted if suffix == '.dng' else _NO_VIEW}")
    if tone_map and depth == 32:
        raise L3Error(
            f"{path}: holds linear values, never tone mapped or sharpened. "
            "Use .png, .jpg, or .tif with a depth of 16."
        )
    return depth


def write_image(
    path: PathLike,
    image: Array,
    output: Output,
    *,
    depth: int | None = None,
    gain: float | None = None,
    tone_map: bool = False,
    roll_off: bool = False,
    orientation: int = 1,
    pixel_aspect: float = 1.0,
    coefficients: bool = False,
    threads: int | None = None,
    exif: Exif | None = None,
    metadata: bool = True,
) -> None:
    """Write an H×W×O result in the format of the path's extension.

    `.png`, `.jpg` and a `.tif` with a `depth` of 8 or 16 get the `view`. `.npy`, `.exr`, `.hdr` (ENVI) and
    float `.tif` get the numbers as they are, times `gain` if it is given. Reflectance is expanded to a
    cube, unless its `coefficients` are asked for. JPEG, PNG and TIFF carry a colour profile and the frame's
    `exif`, unless `metadata` is False.

        write_image("picture.png", model.render(raw), model.output, orientation=raw.orientation)
    """
    depth = check_format(path, output, depth, tone_map=tone_map)
    exif = (exif or Exif()) if metadata else None
    if depth == 32:
        image = np.asarray(image if gain in (None, 1) else image * gain, np.float32)
        write_linear(Path(path), image, output, coefficients, exif)
    elif depth == 8 or tone_map or roll_off:
        picture = _toned(image, output, gain, tone_map, roll_off, depth, threads)
        write_samples(path, upright(picture, orientation, pixel_aspect), exif)
    else:
        picture = view(image, output, gain=gain, orientation=orientation, pixel_aspect=pixel_aspect)
        write_picture(path, picture, depth=depth, exif=exif)


def write_picture(path: PathLike, picture: Array, *, depth: int = 8, exif: Exif | None = None) -> None:
    """Write H×W×3 sRGB from 0 to 1 as PNG, JPEG or TIFF."""
    samples = np.empty(picture.shape, np.uint8 if depth == 8 else np.uint16)
    for row, values in zip(samples, picture, strict=True):
        row[...] = values.clip(0, 1) * (2**depth - 1) + 0.5
    write_samples(path, samples, exif)


def _toned(
    image: Array,
    output: Output,
    gain: float | None,
    tone_map: bool,
    roll_off: bool,
    depth: int,
    threads: int | None,
) -> Array:
    linear, viewer = linear_view(image, output, threads), Viewer()
    if gain is None:
        gain = auto_gain(image, output)
        if tone_map and not is_finished(output):  # the image may have any scale
            gain = Viewer(ceiling=float(linear.max()) or 1).gain(linear, tone_map)
        elif roll_off:  # highlights above white do not darken the rest
            gain = max(gain, 1)
    finish = Finish(tone_map=tone_map, skip=() if tone_map or roll_off else "roll-off")
    return viewer.picture(linear, gain, finish, depth, threads)


def _square_pixels(picture: Array, pixel_aspect: float) -> Array:
    """Stretch the axis along which pixels are longer."""
    axis = int(pixel_aspect > 1)
    size = picture.shape[axis]
    wanted = round(size * max(pixel_aspect, 1 / pixel_aspect))
    if wanted == size:
        return picture
    place = ((np.arange(wanted) + 0.5) * size / wanted - 0.5).clip(0, size - 1)
    before = place.astype(int)
    share = (place - before).astype(np.float32).reshape(-1, *[1] * (2 - axis))
    after = np.minimum(before + 1, size - 1)
    return np.asarray(picture.take(before, axis) * (1 - share) + picture.take(after, axis) * share)
