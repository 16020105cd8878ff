"""TIFF pictures in every photometric interpretation of TIFF 6.0, as grey or RGB."""

from itertools import takewhile
from pathlib import Path

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from l3.colour import D50_XYZ, XYZ_TO_SRGB, adaptation, encode_srgb
from l3.errors import L3Error
from l3.io.tiff import Tags, check_page
from l3.util.arrays import Array

_AS_STORED = (
    PHOTOMETRIC.MINISBLACK,
    PHOTOMETRIC.RGB,
    PHOTOMETRIC.MASK,
    PHOTOMETRIC.CFA,
    PHOTOMETRIC.LINEAR_RAW,
)
_JPEG = (6, 7, 33007, 34892)  # compressions whose decoder turns YCbCr into RGB
# The flips that libtiff makes for each orientation. It never transposes.
_LIBTIFF_FLIPS = ((), (1,), (0, 1), (0,))


def count_like_pages(path: Path) -> int:
    """How many pages have the shape of the first, before any that does not, such as a thumbnail."""
    with tifffile.TiffFile(path) as tiff:
        tiff.pages.cache = False
        shape = tiff.pages.first.shape
        return sum(1 for _ in takewhile(lambda page: page.shape == shape, tiff.pages))


def read_tiff(path: Path, number: int) -> tuple[Array, int, int]:
    """A page's H×W×C samples, the value of full scale, and its orientation."""
    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages[number].aspage()
        check_page(page)
        if page.samplesperpixel > 4 and page.photometric != PHOTOMETRIC.SEPARATED:
            raise L3Error("holds a stack of bands, not a picture. Save it as grey or RGB.")
        tags = Tags(page)
        orientation = tags.integers("Orientation", [1])[0]
        is_ycbcr = page.photometric == PHOTOMETRIC.YCBCR
        if is_ycbcr and page.compression not in _JPEG and page.is_subsampled:
            import imagecodecs  # tifffile cannot undo the subsampling

            rgba = imagecodecs.tiff_decode(path.read_bytes(), number, asrgb=True)
            flips = _LIBTIFF_FLIPS[(orientation - 1) % 4] if orientation in range(1, 9) else ()
            return np.flip(rgba[..., :3], flips), 255, orientation
        samples = page.asarray(squeeze=False)  # planes × 1 × H × W × samples
        samples = np.moveaxis(samples[:, 0], 0, -1).reshape(page.imagelength, page.imagewidth, -1)
        samples = samples.view(np.uint8) if samples.dtype == bool else samples
        kind, bits = samples.dtype.kind, page.bitspersample
        if isinstance(bits, tuple):  # such as RGB565, which tifffile stretches to whole bytes
            bits = 8 * samples.itemsize
        full_scale = 1 if kind == "f" else 2 ** (bits - (kind == "i")) - 1
        decoded_to_rgb = is_ycbcr and page.compression in _JPEG and page.planarconfig == 1
        if page.photometric in _AS_STORED or decoded_to_rgb:
            return samples, full_scale, orientation
        return *_converted(samples, full_scale, page.photometric, tags), orientation


def _converted(samples: Array, full_scale: int, photometric: int, tags: Tags) -> tuple[Array, int]:
    """Grey or RGB samples, and their full scale."""
    count = samples.shape[-1]
    if photometric == PHOTOMETRIC.MINISWHITE:
        return full_scale - samples[..., :1], full_scale
    if photometric == PHOTOMETRIC.PALETTE:
        palette = tags.numbers("ColorMap").astype(np.uint16).reshape(3, -1).T
        if palette.max() < 256 or not (palette % 257).any() or not (palette % 256).any():  # 8-bit colours
            return (palette if palette.max() < 256 else palette >> 8).astype(np.uint8)[samples[..., 0]], 255
        return palette[samples[..., 0]], 65535
    if photometric == PHOTOMETRIC.SEPARATED and count >= 3:
        paper = 1 - samples.astype(np.float32) / full_scale
        return paper[..., :3] * (paper[..., 3:4] if count > 3 else 1), 1
    if photometric == PHOTOMETRIC.YCBCR and count >= 3:
        return _from_ycbcr(samples[..., :3], full_scale, tags), 1
    if photometric in (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB) and samples.itemsize <= 2:
        return _from_lab(samples.view(f"u{samples.itemsize}"), photometric), 1
    name = getattr(photometric, "name", photometric)
    raise L3Error(f"holds {count} samples a pixel as {name}, which is not read. Save it as grey or RGB.")


def _from_ycbcr(samples: Array, full_scale: int, tags: Tags) -> Array:
    """Section 21 of TIFF 6.0."""
    middle = (full_scale + 1) // 2
    references = tags.numbers("ReferenceBlackWhite", (0, full_scale, middle, full_scale, middle, full_scale))
    blacks, whites = references.astype(np.float32).reshape(3, 2).T
    if whites.max() <= 255 < full_scale:  # some programs write the 8-bit references at any depth
        blacks, whites = blacks * (middle / 128), whites * (full_scale / 255)
    ranges = np.array([full_scale, middle - 1, middle - 1], np.float32) / full_scale
    luma, blue, red = np.moveaxis((samples - blacks) * (ranges / (whites - blacks)), -1, 0)
    of_red, of_green, of_blue = tags.numbers("YCbCrCoefficients", (0.299, 0.587, 0.114)).tolist()
    red, blue = luma + red * (2 - 2 * of_red), luma + blue * (2 - 2 * of_blue)
    return np.stack([red, (luma - of_red * red - of_blue * blue) / of_green, blue], axis=-1).clip(0, 1)


def _from_lab(samples: Array, photometric: int) -> Array:
    """CIELAB under D50 as sRGB. The three interpretations differ in how they store a* and b*."""
    full_scale, step = 256**samples.itemsize - 1, 256 ** (samples.itemsize - 1)
    lightness = samples[..., :1].astype(np.float32) * (100 / full_scale)
    chroma = samples[..., 1:3] if samples.shape[-1] >= 3 else None
    if chroma is None:
        opponents = np.zeros((*samples.shape[:2], 2), np.float32)
    elif photometric == PHOTOMETRIC.CIELAB:
        opponents = chroma.astype(f"i{samples.itemsize}").astype(np.float32) / step
    elif photometric == PHOTOMETRIC.ICCLAB:
        opponents = chroma.astype(np.float32) / step - 128
    else:  # the default ranges of RFC 2301
        opponents = (chroma.astype(np.float32) / step - (128, 96)) * (170 / 255, 200 / 255)
    roots = (lightness + 16) / 116 + opponents @ np.array([[1 / 500, 0, 0], [0, 0, -1 / 200]], np.float32)
    xyz = np.where(roots > 6 / 29, roots**3, 3 * (6 / 29) ** 2 * (roots - 4 / 29))
    to_srgb = (XYZ_TO_SRGB @ adaptation(D50_XYZ) * D50_XYZ).astype(np.float32)
    return encode_srgb((xyz @ to_srgb.T).clip(0, 1))
