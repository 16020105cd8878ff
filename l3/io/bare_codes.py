"""Mosaics kept as plain arrays and grey pictures, which state neither their tile nor their levels."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error
from l3.io.headerless import Layout, open_dump, unpack_array
from l3.io.image_files import count_pages, read_samples
from l3.io.stored import Container, StoredFrame, how_to_pick
from l3.raw import MAX_CODE, check_size

NPY_SIGNATURE = b"\x93NUMPY"
_FLAT_PACKINGS = {"|u1": None, "<u2": "u16le", ">u2": "u16be", "<u4": "u32le"}
_PLANES = 4


def open_npy(path: Path, layout: Layout) -> Container:
    """An H×W or N×H×W array of codes, of packed rows or of four planes; or a flat one, read like a dump."""
    with path.open("rb") as file:
        if file.read(len(NPY_SIGNATURE)) != NPY_SIGNATURE:
            raise L3Error("is not an npy file. Save the array with numpy.save.")
        file.seek(0)
        npy = np.lib.format
        read_header = npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(file)
        start = file.tell()
    if len(shape) == 1 and layout.size and dtype.str in _FLAT_PACKINGS:
        packing = layout.packing or _FLAT_PACKINGS[dtype.str]
        return open_dump(path, replace(layout, packing=packing, offset=start + layout.offset))
    sides = shape[:-1] if len(shape) > 2 and shape[-1] == 1 else shape
    planes_last = len(sides) > 2 and sides[-1] == _PLANES and sides[-3] > 1
    planes_first = len(sides) > 2 and sides[-3] == _PLANES and not planes_last
    if planes_first and len(sides) == 3:  # which could as well be four frames
        planes_first = tuple(layout.size or ()) == (2 * sides[2], 2 * sides[1])
    axes = 3 if planes_last or planes_first else 2
    is_picture = axes == 2 and len(sides) == 3 and sides[0] != 1 and sides[2] < _PLANES
    if len(sides) - axes not in (0, 1) or is_picture or dtype.kind not in "uif" or sides[0] < 1:
        raise L3Error(
            f"holds {dtype} with the shape {shape}, and a mosaic is H×W numbers, or four planes of half its "
            "size. " + ("Give --size." if len(shape) == 1 else "Give sensor codes.")
        )
    count, *frame_shape = (1, *sides)[-axes - 1 :]
    height, width = frame_shape[:2] if planes_last else frame_shape[-2:]
    check_size(height * (axes - 1), width * (axes - 1))
    length = math.prod(frame_shape)
    if start + count * length * dtype.itemsize > path.stat().st_size:
        raise L3Error("is cut short: its array ends after it does. Copy it again.")
    planes = f"If they are the planes of one mosaic, give --size {2 * width}x{2 * height}"
    notes = (
        {"planes": f"taken as 4 frames. {planes}"}
        if (count, axes) == (_PLANES, 2) and not layout.size
        else {}
    )

    def read(number: int) -> StoredFrame:
        if fortran_order:  # the frames are interleaved
            codes = np.array(np.memmap(path, dtype, "r", start, (count, *frame_shape), "F")[number])
        else:
            codes = np.fromfile(path, dtype, length, offset=start + number * length * dtype.itemsize)
        frame = StoredFrame(codes.reshape(frame_shape), 255 if dtype == "u1" else MAX_CODE, notes=notes)
        return unpack_array(_interleaved(frame, planes_last) if axes == 3 else frame, layout)

    doubt = f"has the shape {shape}, not H×W: it holds {count} frames of {width}x{height} pixels, or a cube."
    return Container(count, read, f"{doubt} {how_to_pick(count)}." + f" {planes}." * bool(notes))


def _interleaved(frame: StoredFrame, planes_last: bool) -> StoredFrame:
    """One mosaic from a plane for each pixel of a 2×2 tile."""
    planes = np.moveaxis(frame.codes, -1, 0) if planes_last else frame.codes
    sample = planes[:, ::4, ::4].astype(np.float32)
    if np.ptp(sample[:3]) and not np.ptp(sample[3]) and sample[3].max() in (1, 255, MAX_CODE):
        raise L3Error("is a colour picture with alpha, not a mosaic. Give sensor codes.")
    order, facts, told = [0, 1, 2, 3], {}, "the pixels of the tile, row by row"
    unlike = {pair: np.abs(sample[pair[0]] - sample[pair[1]]).mean() for pair in ((1, 3), (1, 2), (0, 3))}
    if 2 * unlike[1, 3] < min(unlike[1, 2], unlike[0, 3]):  # no Bayer tile has one green above the other
        order, facts, told = [0, 1, 3, 2], {"cfa": CFA.parse("RGGB")}, "R, G, B and G, as its greens show"
    _, height, width = planes.shape
    codes = planes[order].reshape(2, 2, height, width).transpose(2, 0, 3, 1).reshape(2 * height, 2 * width)
    return StoredFrame(codes, frame.largest, facts, {"planes": f"its four planes are taken as {told}"})


def open_picture(path: Path, layout: Layout) -> Container:
    """A grey picture, or the pages of a TIFF or PGM file."""

    def read(number: int) -> StoredFrame:
        samples, full_scale, orientation = read_samples(path, number)
        if samples.shape[-1] >= 3 and np.ptp(samples[..., :3], axis=-1).any():
            raise L3Error("is a colour picture, not a mosaic. Give sensor codes, one for each pixel.")
        largest = min(full_scale, MAX_CODE) if samples.dtype.kind == "u" else MAX_CODE
        return unpack_array(StoredFrame(samples[..., 0], largest, {"orientation": orientation}), layout)

    count = count_pages(path)
    return Container(count, read, f"holds {count} pages, and a mosaic is one. {how_to_pick(count)}.")
