"""What DNG files and TIFF pictures share: numbers from tags, and pixels that are checked before decoding."""

import math
from collections.abc import Iterable

import numpy as np
import tifffile

from l3.errors import L3Error
from l3.raw import check_size
from l3.util.arrays import Array

MAX_TAG_VALUES = 1 << 24
_MOST_SAMPLES = 5  # CMYK and alpha


class Tags:
    """The tags of some directories, of which the first to have a tag counts."""

    def __init__(self, *pages: tifffile.TiffPage) -> None:
        self._pages, self.byte_order = pages, pages[0].parent.byteorder

    def numbers(self, name: str | int, default: Iterable[float] = ()) -> Array:
        """A tag's values as float64; a fraction with a denominator of 0 is NaN."""
        tag = self._find(name)
        if tag is None or tag.dtype == tifffile.DATATYPE.ASCII or not tag.count:
            return np.array(list(default), np.float64)
        form = tifffile.TIFF.DATA_FORMATS[tag.dtype]  # such as "1H", or "2I" for a fraction
        dtype = np.dtype(self.byte_order + form[1])
        values = np.frombuffer(self._read(tag, int(form[0]) * dtype.itemsize), dtype).astype(np.float64)
        return values if form[0] == "1" else values[::2] / np.where(values[1::2], values[1::2], np.nan)

    def integers(self, name: str | int, default: Iterable[float] = ()) -> list[int]:
        """A tag's values, rounded."""
        return [round(value) for value in np.nan_to_num(self.numbers(name, default)).tolist()]

    def data(self, name: str | int) -> bytes:
        """The bytes of a tag of bytes or text."""
        tag = self._find(name)
        return b"" if tag is None else self._read(tag, 1)

    def text(self, name: str) -> str:
        """A tag of text, or nothing."""
        return self.data(name).split(b"\0")[0].decode("utf-8", "replace").strip()

    def _find(self, name: str | int) -> tifffile.TiffTag | None:
        return next((tag for page in self._pages if (tag := page.tags.get(name)) is not None), None)

    def _read(self, tag: tifffile.TiffTag, item_bytes: int) -> bytes:
        """tifffile's own values vary in type, and hold only half of a long list of fractions."""
        if tag.count > MAX_TAG_VALUES:
            raise L3Error(f"its tag {tag.name} is over the limit of {MAX_TAG_VALUES} values. Check the file.")
        file = tag.parent.filehandle
        file.seek(tag.valueoffset)
        return bytes(file.read(tag.count * item_bytes))


def check_page(page: tifffile.TiffPage) -> None:
    """Refuse, from its tags alone, an image that is too large, incomplete or in an unknown compression."""
    check_size(page.imagelength, page.imagewidth)
    if page.is_tiled:
        check_size(page.tilelength, page.tilewidth)
    if page.samplesperpixel > _MOST_SAMPLES or page.imagedepth > 1:
        raise L3Error("holds a stack of bands, not a picture. Save it as grey or RGB.")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise L3Error(f"uses the compression {name}, which cannot be decoded here. Save it with another.")
    check_complete(page)
    # tifffile would fill the missing parts with zeros.
    if min(len(page.dataoffsets), len(page.databytecounts)) < math.prod(page.chunked):
        raise L3Error("is damaged: it lists fewer strips or tiles than its size needs. Copy it again.")


def check_complete(page: tifffile.TiffPage) -> None:
    """Refuse an image whose pixels end after the file does."""
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    if max(ends, default=0) > page.parent.filehandle.size:
        raise L3Error("is cut short, or its header is wrong: its pixels end after it does. Copy it again.")
