"""Writing PNG, JPEG and TIFF, with a colour profile and Exif tags."""

import struct
import zlib
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from l3.errors import L3Error
from l3.exif import Exif
from l3.io.exif_tags import EXIF_DIRECTORY, exif_tags
from l3.util.arrays import Array
from l3.util.files import PathLike, atomic

_MOST_JPEG_SIDE = 65500
_PNG_HEADER_BYTES = 33  # the signature and IHDR
_PROFILE_DATE = struct.pack(">6H", 2000, 1, 1, 0, 0, 0)  # so that a picture's bytes repeat
_ICC_PROFILE, _SOFTWARE, _COLOUR_SPACE, _WIDTH, _HEIGHT = 34675, 305, 40961, 40962, 40963
# Exif demands its version and Flashpix's; and of a JPEG a resolution, centred chroma and its components.
_VERSIONS = {36864: b"0232", 40960: b"0100"}
_OF_JPEG = {282: 72, 283: 72, 296: 2, 531: 1}, {37121: b"\1\2\3\0"}
_SRGB, _UNCALIBRATED = 1, 65535


def write_samples(path: PathLike, samples: Array, exif: Exif | None = None) -> None:
    """Write H×W or H×W×3 integers. With `exif`, even an empty one, they are marked as an sRGB picture."""
    suffix = Path(path).suffix.lower()
    if suffix in (".jpg", ".jpeg") and max(samples.shape) > _MOST_JPEG_SIDE:
        raise L3Error(f"{path}: JPEG holds at most {_MOST_JPEG_SIDE} pixels a side. Use .png or .tif.")
    profile = b"" if exif is None or samples.ndim == 2 else srgb_profile()
    with atomic(path) as temporary:
        if suffix in (".tif", ".tiff"):
            photometric = "rgb" if samples.ndim == 3 else "minisblack"
            write_tiff(temporary, samples, exif, profile, photometric=photometric, metadata=None)
        elif suffix == ".png":
            import imagecodecs

            data = memoryview(imagecodecs.png_encode(np.ascontiguousarray(samples), level=1))
            with temporary.open("wb") as file:
                file.write(data[:_PNG_HEADER_BYTES])
                if profile:
                    file.write(_png_chunk(b"iCCP", b"sRGB\0\0" + zlib.compress(profile)))
                if exif is not None:
                    file.write(_png_chunk(b"eXIf", _exif_block(exif).removeprefix(b"Exif\0\0")))
                file.write(data[_PNG_HEADER_BYTES:])
        else:
            from PIL import Image

            block = b"" if exif is None else _exif_block(exif, samples.shape)
            Image.fromarray(samples).save(
                temporary, quality=95, subsampling=0, exif=block, icc_profile=profile
            )


def write_tiff(path: Path, image: Array, exif: Exif | None, profile: bytes, **options: Any) -> None:
    """Write a TIFF by tifffile's `options`, and add the Exif directory that it cannot write."""
    import tifffile

    if exif is None:
        tifffile.imwrite(path, image, **options)
        return
    main, more = _directories(exif, is_srgb=image.dtype.kind == "u")
    stand_in = EXIF_DIRECTORY - 1
    tags: list[Any] = [(tag, "s", 0, value, True) for tag, value in main.items() if tag != _SOFTWARE]
    tags += [(stand_in, "I", 1, 0, True)] + [(_ICC_PROFILE, 7, len(profile), profile, True)] * bool(profile)
    tifffile.imwrite(path, image, byteorder="<", software=main[_SOFTWARE].decode(), extratags=tags, **options)
    with tifffile.TiffFile(path) as tiff:
        entry, is_big = tiff.pages.first.tags[stand_in].offset, tiff.is_bigtiff
    if not is_big:  # over 4 GB, where a tag of 32 bits cannot point to the end
        from PIL.TiffImagePlugin import ImageFileDirectory_v2

        directory = ImageFileDirectory_v2(prefix=b"II")
        directory.update(more)
        with path.open("r+b") as file:
            file.write(bytes(file.seek(0, 2) % 2))
            file.write(directory.tobytes(start := file.tell()))
            file.seek(entry)
            file.write(struct.pack("<HHII", EXIF_DIRECTORY, tifffile.DATATYPE.LONG, 1, start))


def srgb_profile(*, linear: bool = False) -> bytes:
    """An ICC profile of sRGB, or of its primaries without its curve."""
    import imagecodecs

    primaries = (0.64, 0.33, 1, 0.30, 0.60, 1, 0.15, 0.06, 1)
    profile = bytes(
        imagecodecs.cms_profile("rgb", whitepoint=(0.3127, 0.3290, 1), primaries=primaries, gamma=1.0)
        if linear
        else imagecodecs.cms_profile("srgb")
    )
    return profile[:24] + _PROFILE_DATE + profile[36:]


def _directories(exif: Exif, is_srgb: bool = True) -> tuple[dict[int, Any], dict[int, Any]]:
    """The main tags and the Exif ones as Pillow takes them. Given bytes, it keeps UTF-8 as it is."""
    from PIL.TiffImagePlugin import IFDRational

    main, more = exif_tags(exif)
    for tag, value in more.items():
        if isinstance(value, Fraction):
            more[tag] = IFDRational(*value.as_integer_ratio())
        elif isinstance(value, str):
            more[tag] = value.encode("ascii", "replace").decode()
    more |= _VERSIONS | {_COLOUR_SPACE: _SRGB if is_srgb else _UNCALIBRATED}
    return {tag: value.encode() for tag, value in (main | {_SOFTWARE: "l3"}).items()}, more


def _exif_block(exif: Exif, jpeg_shape: tuple[int, ...] = ()) -> bytes:
    from PIL import Image

    block, (main, more) = Image.Exif(), _directories(exif)
    if jpeg_shape:
        main, more = main | _OF_JPEG[0], more | _OF_JPEG[1] | {_HEIGHT: jpeg_shape[0], _WIDTH: jpeg_shape[1]}
    block.update(main | {EXIF_DIRECTORY: more})
    block.endian = ">"  # Pillow takes the components for numbers, where Exif wants plain bytes
    return block.tobytes().replace(struct.pack(">HHI", 37121, 1, 4), struct.pack(">HHI", 37121, 7, 4))


def _png_chunk(name: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
