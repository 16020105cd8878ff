"""From a model's linear result to a picture or a file."""

import math
from pathlib import Path

import numpy as np

from l3.colour import SRGB_TO_XYZ, encode_srgb, srgb_matrix, to_linear_srgb
from l3.errors import L3Error
from l3.exif import Exif
from l3.io.image_files import orient
from l3.io.linear_files import write_linear
from l3.io.picture_files import write_samples
from l3.specs import Output
from l3.util.arrays import Array
from l3.util.files import PathLike
from l3.util.strips import in_strips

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
_LUMINANCE = SRGB_TO_XYZ[1].astype(np.float32)
_CLIPPED_SHARE = 0.01
_MIDDLE_GREY = 0.18
_PEAK_SHARE = 0.999
_KNEE = 0.8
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

    Without a `gain`, `auto_gain` picks it. `tone_map` compresses the whole range of an HDR scene. `roll_off`
    only bends the top of the range, to hold highlights that lie above the output's white and keep their hue.
    `orientation` is an EXIF number, and `pixel_aspect` a pixel's width over its height.

        matplotlib.pyplot.imshow(view(model.render(raw), model.output, orientation=raw.orientation))
    """
    picture = _encoded(image, output, gain, tone_map, roll_off, np.float32, 1)
    return orient(_square_pixels(picture, pixel_aspect), orientation)


def auto_gain(image: Array, output: Output, *, tone_map: bool = False, roll_off: bool = False) -> float:
    """The gain that takes the brightest 1% of an image to white, or for tone mapping its middle to grey.

    Finished pictures keep their brightness. Highlights that will be rolled off do not darken the rest.
    """
    if output.finished or output.space == "srgb":
        return 1.0
    sample = _sample(image, output)
    bright = float(np.quantile(sample.max(axis=1), 1 - _CLIPPED_SHARE))
    if not bright > 0:
        return 1.0
    if not tone_map:
        return 1 / (min(bright, _white(output)) if roll_off else bright)
    luminance = np.maximum(sample @ _LUMINANCE, 1e-4 * bright)
    return max(1 / bright, _MIDDLE_GREY / math.exp(np.log(luminance).mean()))


def check_format(
    path: PathLike, output: Output | None = None, depth: int | None = None, *, tone_map: bool = False
) -> int:
    """The bit depth at which `write_image` would write to `path`, or an error if it cannot."""
    suffix = Path(path).suffix.lower()
    if suffix not in DEPTHS:
        raise L3Error(f"{path}: {suffix or 'no extension'} names no image format. Use {', '.join(DEPTHS)}.")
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
            f"{path}: holds linear values, never tone mapped. Use .png, .jpg, or .tif with a depth of 16."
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
    elif depth == 8 and pixel_aspect == 1:  # the usual case needs no second image of floats
        samples = _encoded(image, output, gain, tone_map, roll_off, np.uint8, threads)
        pixels = orient(samples.view("V3"), orientation)  # whole pixels turn faster than samples
        write_samples(path, np.ascontiguousarray(pixels).view(np.uint8), exif)
    else:
        picture = _encoded(image, output, gain, tone_map, roll_off, np.float32, threads)
        write_picture(
            path, orient(_square_pixels(picture, pixel_aspect), orientation), depth=depth, exif=exif
        )


def write_picture(path: PathLike, picture: Array, *, depth: int = 8, exif: Exif | None = None) -> None:
    """Write H×W×3 sRGB from 0 to 1 as PNG, JPEG or TIFF."""
    samples = np.empty(picture.shape, np.uint8 if depth == 8 else np.uint16)
    for row, values in zip(samples, picture, strict=True):
        row[...] = values.clip(0, 1) * (2**depth - 1) + 0.5
    write_samples(path, samples, exif)


def _encoded(
    image: Array,
    output: Output,
    gain: float | None,
    tone_map: bool,
    roll_off: bool,
    dtype: type[np.float32 | np.uint8],
    threads: int | None,
) -> Array:
    """H×W×3 sRGB: floats from 0 to 1, or bytes."""
    if output.space == "bayer":
        raise L3Error(_NO_VIEW)
    gain = auto_gain(image, output, tone_map=tone_map, roll_off=roll_off) if gain is None else gain
    peak = 1.0
    if tone_map:
        peak = gain * float(np.quantile(_sample(image, output) @ _LUMINANCE, _PEAK_SHARE))
    elif roll_off:
        peak = min(gain, 1 / _white(output)) * float(
            np.quantile(_sample(image, output).max(axis=1), _PEAK_SHARE)
        )
    picture = np.empty((*image.shape[:2], 3), dtype)
    matrix = None if output.space == "srgb" else (gain * srgb_matrix(output).T).astype(np.float32, order="C")
    curve = _byte_curve() if dtype == np.uint8 else None

    def encode(rows: slice) -> None:
        linear = (
            to_linear_srgb(image[rows], output) * np.float32(gain) if matrix is None else image[rows] @ matrix
        )
        if tone_map or roll_off:
            linear = (_compress if tone_map else _roll_off)(linear, max(peak, 1.0))
        linear.clip(0, 1, out=linear)
        if curve is None:
            picture[rows] = encode_srgb(linear)
        else:
            linear *= len(curve) - 1
            curve.take(np.rint(linear, out=linear).astype(np.intp), out=picture[rows], mode="clip")

    in_strips(encode, image.shape, threads)
    return picture


def _byte_curve() -> Array:
    return np.asarray(np.rint(255 * encode_srgb(np.linspace(0, 1, 1 << 16))), np.uint8)


def _white(output: Output) -> float:
    return float(to_linear_srgb(np.array(output.white), output).max())


def _roll_off(linear: Array, peak: float) -> Array:
    """Bend what lies above a knee so that `peak` is white, in place.

    The curve is applied to the highest and the lowest channel, and the third keeps its place between them. So
    the hue stays, where clipping would turn a blue sky cyan.
    """
    pixels = linear.reshape(-1, 3)
    bright = np.flatnonzero(np.maximum(np.maximum(pixels[:, 0], pixels[:, 1]), pixels[:, 2]) > _KNEE)
    colours = np.maximum(pixels.take(bright, axis=0).T, 0, order="C")
    ends = np.array([colours.min(axis=0), colours.max(axis=0)])
    above = np.maximum(ends - _KNEE, 0) / (1 - _KNEE)
    bent = above * (1 + above * ((1 - _KNEE) / (peak - _KNEE)) ** 2) / (1 + above)
    low, high = np.minimum(ends, _KNEE) + (1 - _KNEE) * np.minimum(bent, 1)
    pixels[bright] = (low + (colours - ends[0]) * ((high - low) / np.maximum(ends[1] - ends[0], 1e-6))).T
    return pixels.reshape(linear.shape)


def _sample(image: Array, output: Output) -> Array:
    """Linear sRGB of an even spread of pixels: N×3."""
    step = max(1, math.isqrt(image.shape[0] * image.shape[1] // _SAMPLE_PIXELS))
    return to_linear_srgb(image[::step, ::step], output).reshape(-1, 3)


def _compress(linear: Array, peak: float) -> Array:
    """Reinhard's global operator (2002, equation 4), which takes a luminance of `peak` to white."""
    luminance = np.maximum(linear @ _LUMINANCE, 0)[..., None]
    scale = (1 + luminance / peak**2) / (1 + luminance)
    colour, grey = linear * scale, np.minimum(luminance * scale, 1)
    # Fading toward grey keeps the hue of a colour that clipping would turn.
    excess = np.maximum(colour.max(axis=-1, keepdims=True) - grey, 1e-6)
    return np.asarray(grey + (colour - grey) * np.minimum((1 - grey) / excess, 1))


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
