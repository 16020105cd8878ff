"""Reading DNG files of any tile and encoding, by the DNG specification 1.7.

The tags are interpreted here alone. LibRaw knows only a few tiles, and reads some tags in its own way.

Pixels may be uncompressed, bit-packed, JPEG, Deflate or JPEG XL. The fields of `Raw` come from these tags:

    codes           ActiveArea, LinearizationTable and the MapPolynomial opcode
    planes          the three colours of a linear DNG, which need no filter
    black_level     BlackLevel and its deltas, or else each site's mean in MaskedAreas
    neutral         AsShotNeutral or AsShotWhiteXY, or else daylight
    calibrations    up to three sets of ColorMatrix, ForwardMatrix and CameraCalibration, with AnalogBalance
    xyz_to_camera   the calibration nearest to D65
    noise           NoiseProfile, averaged over the planes
    defects         FixBadPixelsConstant and FixBadPixelsList
    shading         GainMap and FixVignetteRadial
    crop            DefaultCropOrigin and DefaultCropSize

`Raw.colours` finds the light from the neutral, interpolates the calibrations in inverse temperature, and
adapts by ForwardMatrix or else Bradford. Other opcodes are named in a note. Looks, tone curves and
BaselineExposure are unused.
"""

import json
import math
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from l3.cfa import CFA, MAX_TILE_SIDE
from l3.colour_profile import nearest_daylight
from l3.errors import L3Error
from l3.exif import Exif
from l3.io.dng_colour import read_colour
from l3.io.dng_levels import active_area, read_levels
from l3.io.dng_opcodes import Polynomial, read_opcodes
from l3.io.exif_tags import read_exif
from l3.io.libraw import decode_with_libraw, smallest_tile
from l3.io.stored import Container, StoredFrame
from l3.io.tiff import Tags, check_page
from l3.raw import MAX_CODE
from l3.shading import Shading
from l3.specs import Noise
from l3.util.arrays import Array

COLOURS = "RGBCMYW"  # by their numbers in the CFAPattern tag
SOFTWARE = "l3"
MOSAIC, LINEAR_RAW = 32803, 34892
MAX_DIRECTORIES = 256
LEAST_SHOT = 1e-15  # stands for none, since Adobe's SDK rejects a shot term of 0
_MOST_MARKED = 0.15  # focus pixels are up to an eighth
_INTERLEAVE_FACTORS = (50975, 52547)  # of rows, and of columns


def open_dng(path: Path) -> Container:
    """The full-size raw images of a DNG. There are several in a pixel-shift or bracketed file."""
    with tifffile.TiffFile(path) as tiff:
        count = len(_mosaics(tiff))

    def read(number: int) -> StoredFrame:
        with tifffile.TiffFile(path) as tiff:
            return _Directory(path, _mosaics(tiff)[number], tiff.pages.first).read()

    return Container(count, read)


def plane_names(cfa: CFA) -> tuple[str, ...]:
    """Channels in the order of the planes in our own files. LibRaw calls any four planes G, M, C and Y."""
    return tuple("GMCY") if set(cfa.channels) == set("GMCY") else cfa.channels


def _mosaics(tiff: tifffile.TiffFile) -> list[tifffile.TiffPage]:
    pages = []
    for top in islice(tiff.pages, MAX_DIRECTORIES):
        pages += [page.aspage() for page in (top, *islice(top.aspage().pages or (), MAX_DIRECTORIES))]
    pages = [page for page in pages if page.photometric in (MOSAIC, LINEAR_RAW)]
    if not pages:
        raise L3Error("holds a preview, but no raw image. Convert the camera's own raw file again.")
    main = min(pages, key=lambda page: (page.subfiletype != 0, page.photometric != MOSAIC))
    if main.samplesperpixel not in ((1, 3) if main.photometric == LINEAR_RAW else (1,)):
        raise L3Error(
            f"has {main.samplesperpixel} samples at every pixel. Give a mosaic, or a linear DNG of 1 or 3."
        )
    kind = (main.shape, main.photometric, main.subfiletype)
    return [page for page in pages if (page.shape, page.photometric, page.subfiletype) == kind]


class _Directory:
    """One mosaic of an open DNG. A tag that makes no sense gets its default and a note."""

    def __init__(self, path: Path, page: tifffile.TiffPage, first: tifffile.TiffPage) -> None:
        self._path, self._page, self._tags = path, page, Tags(page, first)
        self._notes: dict[str, str] = {}
        description = self._tags.text("ImageDescription")
        is_ours = self._tags.text("Software") == SOFTWARE and description.startswith('{"cfa"')
        self._ours: dict[str, Any] = json.loads(description) if is_ours else {}

    def read(self) -> StoredFrame:
        """The active area of the mosaic as linear codes, and all that the tags say about it."""
        cfa, planes = self._tile()
        order, tile = [planes.index(name) for name in cfa.channels], cfa.indices(*cfa.shape)
        stored, values, table = self._values()
        area = active_area(self._tags, values.shape)
        samples, blacks, levels = read_levels(self._tags, values, table, cfa.shape, self._notes)
        lists = {stage: data for stage in (1, 2, 3) if (data := self._tags.data(f"OpcodeList{stage}"))}
        opcodes = read_opcodes(lists, stored, area, np.take(order, tile))
        if opcodes.note:
            self._notes["opcodes"] = opcodes.note
        if opcodes.defects is not None and opcodes.defects[area].mean() > _MOST_MARKED:
            opcodes.defects = None
            self._notes["defects"] = f"marks over {_MOST_MARKED:.0%} of its pixels as bad, so none is filled"
        if opcodes.curves:
            samples = _curved(samples, blacks, levels["white_level"], opcodes.curves)
            blacks, levels = np.zeros_like(blacks), {"white_level": MAX_CODE}
        is_mosaic, noise = samples.shape[2] == 1, self._noise()
        codes = samples[..., 0] if is_mosaic else cfa.sample(samples)
        blacks = blacks[..., 0] if is_mosaic else blacks.mean(axis=(0, 1))[tile]
        facts = {
            "cfa": cfa,
            "camera": self._tags.text("Model") or self._tags.text("UniqueCameraModel"),
            "black_level": blacks if np.ptp(blacks) else float(blacks[0, 0]),
            "shading": Shading(codes.shape, tuple(opcodes.maps)) if opcodes.maps else None,
            "defects": None if opcodes.defects is None else opcodes.defects[area],
            "planes": None if is_mosaic else samples,
            "clip_levels": tuple(self._ours.get("clip_levels", ())) or None,
            "noise": noise,
            "tagged_noise": noise,
            "exif": self._exif(),
            **levels,
            **self._colour(len(planes), order),
            **self._geometry(*codes.shape),
        }
        return StoredFrame(codes, facts=facts, notes=self._notes)

    def _tile(self) -> tuple[CFA, list[str]]:
        """The tile from the corner of the active area, and the channel of each colour plane."""
        if self._ours:
            cfa = CFA.parse(self._ours["cfa"])
            return cfa, list(plane_names(cfa))
        if self._page.photometric == LINEAR_RAW:
            is_grey = self._page.samplesperpixel == 1
            return (CFA.parse("W"), ["W"]) if is_grey else (CFA.parse("RGGB"), list("RGB"))
        if self._tags.integers("CFALayout", [1]) != [1]:
            raise L3Error("its pixels lie on a staggered grid, which no tile describes. Use a raw converter.")
        pattern, shape = self._tags.integers("CFAPattern"), self._tags.integers("CFARepeatPatternDim", (2, 2))
        if len(shape) != 2 or not pattern or len(pattern) != math.prod(shape):
            raise L3Error(
                "is damaged: its CFAPattern is missing or does not fill its tile. Convert it again."
            )
        if max(shape) > 4 * MAX_TILE_SIDE:
            raise L3Error(f"its tile of {shape[0]}×{shape[1]} is over the limit of {MAX_TILE_SIDE} a side.")
        planes = self._tags.integers("CFAPlaneColor")
        planes = planes if set(pattern) <= set(planes) else sorted(set(pattern))
        names = {number: COLOURS[number : number + 1] or f"X{number}" for number in planes}
        tile = smallest_tile(np.reshape([names[number] for number in pattern], shape))
        return CFA(tuple(map(tuple, tile.tolist()))), [names[number] for number in planes]

    def _values(self) -> tuple[Array, Array, Array | None]:
        """H×W×S values as they are stored, the same through any LinearizationTable, and that table."""
        check_page(self._page)
        if self._tags.integers("SubTileBlockSize", (1, 1)) != [1, 1]:
            raise L3Error("stores its pixels in sub-tile blocks, which are not read. Convert it again.")
        if not all(self._page.databytecounts) or not all(self._page.dataoffsets):
            raise L3Error("is damaged: some of its strips or tiles are empty. Copy it again.")
        table = self._tags.numbers("LinearizationTable").clip(0, MAX_CODE).astype(np.uint16)
        try:
            stored = np.moveaxis(self._page.asarray(squeeze=False)[:, 0], 0, -1)
            stored = self._in_order(stored.reshape(self._page.imagelength, self._page.imagewidth, -1))
            values = table.take(stored, mode="clip") if table.size and stored.dtype.kind == "u" else stored
        except (RuntimeError, ValueError):
            # Some cameras bend lossless JPEG in ways that only LibRaw knows. It applies the table itself.
            is_jpeg = self._page.compression == tifffile.COMPRESSION.JPEG
            bent = decode_with_libraw(self._path) if is_jpeg else None
            if bent is None or bent.shape[:2] != (self._page.imagelength, self._page.imagewidth):
                raise
            stored = values = self._in_order(np.atleast_3d(bent)[..., : self._page.samplesperpixel])
        return stored, values, table if table.size > 1 and (table[1:] >= table[:-1]).all() else None

    def _in_order(self, values: Array) -> Array:
        for axis, tag in enumerate(_INTERLEAVE_FACTORS):
            if (factor := self._tags.integers(tag, [1])[0]) > 1:
                stored_order = np.argsort(np.arange(values.shape[axis]) % factor, kind="stable")
                values = values.take(np.argsort(stored_order), axis)
        return values

    def _exif(self) -> Exif | None:
        facts = read_exif(self._path)
        if self._ours:  # whose Make and Model are for converters
            facts |= {name: self._ours.get(name, "") for name in ("make", "model")}
        elif "model" not in facts:
            facts["model"] = self._tags.text("UniqueCameraModel")
        return Exif(**facts) or None

    def _colour(self, planes: int, order: list[int]) -> dict[str, Any]:
        if len(order) == 1:
            return {}
        # Our own files hold stand-ins for other programs where the frame had no matrix or no neutral.
        neutral, calibrations = read_colour(self._tags, order, planes, {} if self._ours else self._notes)
        facts: dict[str, Any] = {}
        if calibrations and self._ours.get("has_matrix", True):
            facts["xyz_to_camera"] = nearest_daylight(calibrations).xyz_to_camera
            if not self._ours or self._ours.get("has_calibrations"):
                facts["calibrations"] = calibrations
        if neutral is not None and not self._ours:
            facts["neutral"] = tuple((neutral / neutral.max()).tolist())
        elif neutral is not None and self._ours.get("has_neutral", self._tags.numbers("AsShotNeutral").size):
            facts["neutral"] = tuple((neutral * self._ours.get("neutral_scale", 1)).tolist())
        return facts

    def _geometry(self, height: int, width: int) -> dict[str, Any]:
        facts: dict[str, Any] = {}
        if (orientation := self._tags.integers("Orientation", [1])[0]) in range(1, 9):
            facts["orientation"] = orientation
        else:
            self._notes["orientation"] = (
                f"its orientation {orientation} is unknown, so it is taken as upright"
            )
        scale = self._tags.numbers("DefaultScale", (1, 1))
        if scale.size == 2 and 0 < scale[1] / 4 <= scale[0] <= scale[1] * 4 < math.inf:
            facts["pixel_aspect"] = float(scale[0] / scale[1])
        else:
            self._notes["pixel_aspect"] = "its DefaultScale is not possible, so pixels are taken as square"
        origin = self._tags.integers("DefaultCropOrigin", (0, 0))
        size = self._tags.integers("DefaultCropSize", (width, height))
        left, top, across, down = [*origin, *size] if len(origin) == len(size) == 2 else (0, 0, 0, 0)
        if not (0 <= top < top + down <= height and 0 <= left < left + across <= width):
            self._notes["crop"] = "its default crop is not inside the frame, and is left out"
        elif (down, across) != (height, width):
            facts["crop"] = (top, left, down, across)
        return facts

    def _noise(self) -> Noise | None:
        """The mean over the planes of variance = S × level + O."""
        profile = self._tags.numbers("NoiseProfile")
        if not profile.size:
            return None
        if profile.size % 2 or not (np.abs(profile) < 1).all() or profile[::2].min() < 0:
            self._notes["noise"] = "its NoiseProfile is not possible, and is left out"
            return None
        shot, offset = profile.reshape(-1, 2).mean(axis=0).tolist()
        shot = shot if shot > LEAST_SHOT else 0.0
        return Noise(shot, math.sqrt(max(offset, 0))) if max(shot, offset) > 0 else None


def _curved(samples: Array, blacks: Array, white: int, curves: list[Polynomial]) -> Array:
    """H×W×S codes through the curves, as float32 with black at 0 and white at 65535."""
    levels = samples.astype(np.float32)
    for y, x in np.ndindex(blacks.shape[:2]):
        site = levels[y :: len(blacks), x :: blacks.shape[1]]
        site -= blacks[y, x]
        site /= white - blacks[y, x]
    for curve in curves:
        terms = curve.coefficients[::-1].astype(np.float32)
        levels[curve.area] = np.polyval(terms, levels[curve.area].clip(0, 1)).clip(0, 1)
    levels *= MAX_CODE
    return levels
