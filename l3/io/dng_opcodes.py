"""The opcode lists of a DNG (specification 1.7, chapter 7). Those of shading, defects and curves are read."""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from l3.shading import GainMap, Shading
from l3.util.arrays import Array

MAX_OPCODES = 1024
_NAMES = (
    *("", "WarpRectilinear", "WarpFisheye", "FixVignetteRadial", "FixBadPixelsConstant", "FixBadPixelsList"),
    *("TrimBounds", "MapTable", "MapPolynomial", "GainMap", "DeltaPerRow", "DeltaPerColumn", "ScalePerRow"),
    *("ScalePerColumn", "WarpRectilinear2"),
)
_GAIN_MAP_HEADER = struct.Struct(">10I4dI")
_VERSION_1_3, _OPTIONAL = 0x01030000, 1
_MOST_GAIN = 256
_RADIAL_POINTS = 65
_MOST_DEGREE = 8
_MOST_RECTANGLES = 1 << 16


@dataclass(frozen=True)
class Polynomial:
    """A curve on the levels, from 0 to 1, of `area` (rows, columns, planes). Lossy DNGs are stored so."""

    area: tuple[slice, slice, slice]
    coefficients: Array


@dataclass
class Opcodes:
    """What the lists ask for. `defects` covers the stored pixels, and the rest the active area."""

    maps: list[GainMap] = field(default_factory=list)
    curves: list[Polynomial] = field(default_factory=list)
    defects: Array | None = None
    note: str = ""


def read_opcodes(
    lists: Mapping[int, bytes], stored: Array, area: tuple[slice, slice], planes: Array
) -> Opcodes:
    """Read OpcodeList1 to 3 of H×W×S `stored` values. `planes` is the tile as numbers of colour planes."""
    found, skipped, is_mosaic = Opcodes(), [], stored.shape[2] == 1
    height, width, _ = stored[area].shape
    for stage, data in lists.items():
        try:
            for name, body in _opcodes(data):
                # The first list acts on stored values, black included, which no gain above black can do.
                if name == "GainMap" and stage > 1:
                    found.maps += _gain_maps(
                        body, np.zeros((1, 1), int) if stage == 2 and is_mosaic else planes
                    )
                elif name == "FixVignetteRadial" and stage > 1:
                    found.maps.append(_radial_map(body, (height, width)))
                elif name == "MapPolynomial" and (stage == 2 or (stage == 3 and not is_mosaic)):
                    found.curves.append(_polynomial(body))
                elif name.startswith("FixBadPixels") and stage < 3 and is_mosaic:
                    if found.defects is None:
                        found.defects = np.zeros(stored.shape[:2], bool)
                    place = area if stage == 2 else np.s_[:, :]
                    _mark(found.defects[place], stored[place][..., 0], name, body)
                else:
                    skipped.append(name)
                if len(found.maps) > MAX_OPCODES:
                    raise ValueError
        except (struct.error, ValueError):
            return Opcodes(
                note=f"its OpcodeList{stage} is damaged or over the limits, so no opcode is applied"
            )
    if skipped:
        found.note = f"its DNG opcodes {', '.join(dict.fromkeys(skipped))} are not applied"
    return found


def bad_pixel_opcodes(defects: Array, phase: int) -> bytes:
    """The OpcodeList1 that marks these pixels. `phase` is 0 to 3 for RGGB, GRBG, GBRG and BGGR."""
    points = np.argwhere(defects).astype(">u4")
    body = struct.pack(">3I", phase, len(points), 0) + points.tobytes()
    return struct.pack(">5I", 1, _NAMES.index("FixBadPixelsList"), _VERSION_1_3, _OPTIONAL, len(body)) + body


def gain_map_opcodes(shading: Shading, samples: int = 1) -> bytes:
    """The OpcodeList2 that holds this shading, for pixels of that many samples."""
    data = struct.pack(">I", len(shading.maps))
    for grid in shading.maps:
        top, bottom, row_pitch = grid.rows.indices(shading.shape[0])
        left, right, column_pitch = grid.columns.indices(shading.shape[1])
        area = (top, left, bottom, right, 0, samples, row_pitch, column_pitch)
        body = _GAIN_MAP_HEADER.pack(*area, *grid.gains.shape, *grid.spacing, *grid.origin, 1)
        body += grid.gains.astype(">f4").tobytes()
        data += struct.pack(">4I", _NAMES.index("GainMap"), _VERSION_1_3, _OPTIONAL, len(body)) + body
    return data


def _opcodes(data: bytes) -> Iterator[tuple[str, bytes]]:
    (count,), place = struct.unpack_from(">I", data), 4
    if count > MAX_OPCODES:
        raise ValueError
    for _ in range(count):
        number, _, _, length = struct.unpack_from(">4I", data, place)
        place += 16 + length
        yield _NAMES[number] if 0 < number < len(_NAMES) else f"number {number}", data[place - length : place]


def _mark(defects: Array, stored: Array, name: str, body: bytes) -> None:
    """Mark the pixels that hold a constant, or the points and rectangles of a list."""
    if name == "FixBadPixelsConstant":
        defects |= stored == struct.unpack(">2I", body)[0]
        return
    _, points, rectangles = struct.unpack_from(">3I", body)
    if len(body) != 12 + 8 * points + 16 * rectangles or rectangles > _MOST_RECTANGLES:
        raise ValueError
    numbers = np.frombuffer(body, ">i4", offset=12)
    places = numbers[: 2 * points].reshape(-1, 2)
    defects[tuple(places[((places >= 0) & (places < defects.shape)).all(axis=1)].T)] = True
    for top, left, bottom, right in numbers[2 * points :].reshape(-1, 4).clip(0).tolist():
        defects[top:bottom, left:right] = True


def _polynomial(body: bytes) -> Polynomial:
    top, left, bottom, right, first, count, row_pitch, column_pitch, degree = struct.unpack_from(">9I", body)
    coefficients = np.frombuffer(body, ">f8", degree + 1, 36)
    if degree > _MOST_DEGREE or min(row_pitch, column_pitch) < 1 or not (np.abs(coefficients) < 1e9).all():
        raise ValueError
    rows, columns = slice(top, bottom or None, row_pitch), slice(left, right or None, column_pitch)
    return Polynomial((rows, columns, slice(first, first + count)), coefficients)


def _gain_maps(body: bytes, planes: Array) -> list[GainMap]:
    """One map for each place in the tile whose plane the opcode covers."""
    header = _GAIN_MAP_HEADER.unpack_from(body)
    top, left, bottom, right, first, count, row_pitch, column_pitch, down, across = header[:10]
    gains = np.frombuffer(body, ">f4", offset=_GAIN_MAP_HEADER.size).reshape(down, across, header[14])
    spacing = (header[10] if down > 1 else 1.0, header[11] if across > 1 else 1.0)
    if not gains.size or min(row_pitch, column_pitch) < 1 or not all(1e-9 < step < 1e9 for step in spacing):
        raise ValueError
    if not all(abs(place) < 1e9 for place in header[12:14]):
        raise ValueError
    if bottom <= top or right <= left:  # an empty area stands for the whole frame
        top, left, bottom, right = 0, 0, None, None
    height, width = np.lcm(planes.shape, (row_pitch, column_pitch)).tolist()
    return [
        GainMap(
            _checked(gains[..., min(plane - first, gains.shape[2] - 1)]),
            slice(y, bottom, height),
            slice(x, right, width),
            header[12:14],
            spacing,
        )
        for y in range(top, top + height, row_pitch)
        for x in range(left, left + width, column_pitch)
        if first <= (plane := int(planes[y % planes.shape[0], x % planes.shape[1]])) < first + count
    ]


def _radial_map(body: bytes, shape: tuple[int, int]) -> GainMap:
    """1 + k0 r² + ... + k4 r¹⁰, where r is 1 at the corner farthest from the optical centre."""
    *terms, centre_x, centre_y = struct.unpack(">7d", body)
    places = np.linspace(0, 1, _RADIAL_POINTS)
    with np.errstate(all="ignore"):
        radius2 = ((places[:, None] - centre_y) * shape[0]) ** 2 + ((places - centre_x) * shape[1]) ** 2
        gains = np.polyval([*terms[::-1], 1], radius2 / radius2.max())
    return GainMap(_checked(gains), slice(None), slice(None), (0, 0), (places[1], places[1]))


def _checked(gains: Array) -> Array:
    if not 0 < gains.min() <= gains.max() <= _MOST_GAIN:
        raise ValueError
    return gains.astype(np.float32)
