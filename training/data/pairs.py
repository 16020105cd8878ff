"""Examples from raw files and their finished pictures, to learn another pipeline (thesis 3.2 and 5.1)."""

import math
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from l3.colour import SRGB_TO_XYZ, decode_srgb
from l3.errors import L3Error, about
from l3.io.image_files import PHOTO_SUFFIXES, list_files, read_photo
from l3.io.raw_files import CAMERA_SUFFIXES, DUMP_SUFFIXES, options_by_file, read_raw
from l3.levelling import bright_level, codes_for, input_for
from l3.measure.noise_level import estimate_noise
from l3.raw import Raw
from l3.specs import Output
from l3.training.data.crop_reservoir import CropReservoir
from l3.training.data.dataset import Batch, Examples
from l3.training.data.registration import align, frame_detail, is_displaced, photo_detail
from l3.training.data.targets import lightness_slope
from l3.util.arrays import Array
from l3.util.files import PathLike
from l3.util.progress import track

_RAW_SUFFIXES = (*CAMERA_SUFFIXES, *DUMP_SUFFIXES, ".npy", ".pgm")
_RESERVOIR_BYTES = 600 << 20
_PART_SIDE = 192
_MOST_DISPLACED = 0.5
_LINEAR = decode_srgb(np.linspace(0, 1, 65536)).astype(np.float32)


class Pairs(Examples):
    """Raw files and the sRGB pictures of the same names, in a folder or in its subfolders.

    A picture has its frame's size in pixels, though it may be cropped, mirrored or turned by right angles.
    All frames come from one camera, and `overrides` are keywords of `read_raw` for them. A model renders H×W
    codes as H×W×3 linear sRGB at the pictures' own brightness, with black at 0 and white at 1.

        >>> train(Pairs("edited")).save("look.l3")  # doctest: +SKIP
    """

    tone_curve, movable = True, False

    def __init__(self, folder: PathLike, *, progress: bool = True, **overrides: Any) -> None:
        pairs = find_pairs(folder)
        self.output = Output("linear-srgb", ("R", "G", "B"), (1.0, 1.0, 1.0), finished=True)
        self.recipe = {"pairs": [raw_path.name for raw_path, _ in pairs]}
        self._reservoir = CropReservoir(_RESERVOIR_BYTES)
        options = options_by_file([raw_path for raw_path, _ in pairs], overrides)
        first = read_raw(pairs[0][0], **options[pairs[0][0]])
        self.input = input_for(first)
        with about(pairs[0][0]):
            self.noise = first.noise or estimate_noise(first).noise
        if _auto_exposed(pairs, options):
            self.input = replace(self.input, auto_exposure=True)
        for raw_path, photo_path in track(pairs, "Aligning pairs", show=progress):
            raw, photo = read_raw(raw_path, **options[raw_path]), read_photo(photo_path, upright=True)
            with about(raw_path):
                codes, origin = codes_for(raw, self.input)
            with about(photo_path):
                self._add(raw, codes, origin, photo)

    def pictures(self, rng: np.random.Generator, count: int, side: int, held_out: bool = False) -> Array:
        """The frame's codes, and the finished picture."""
        height, width = self.input.cfa.shape
        tiles = math.ceil(side / min(height, width))
        crops = self._reservoir.crops(rng, count, tiles, held_out, turned=False)
        crops = crops.reshape(count, tiles, tiles, height, width, 4).swapaxes(2, 3)
        return crops.reshape(count, tiles * height, tiles * width, 4)[:, :side, :side]

    def photograph(self, pictures: Array, rng: np.random.Generator) -> Batch:
        ideals = _LINEAR[pictures[..., 1:]]
        luminance = (ideals @ SRGB_TO_XYZ[1].astype(np.float32)).mean(axis=(1, 2), keepdims=True)
        error_weight = lightness_slope(luminance, 1.0) * np.ones(ideals.shape[:3], np.float32)
        return Batch(self.input.normalise(pictures[..., 0]), ideals, error_weight, self.noises(len(ideals)))

    def _add(self, raw: Raw, codes: Array, origin: tuple[int, int], photo: Array) -> None:
        """Keep a pair in parts. A whole tile is one stored pixel, so that every crop starts on the tile."""
        height, width = shape = self.input.cfa.shape
        detail = frame_detail(raw)
        photo, corner = align(raw, detail, photo)
        skipped = -np.add(corner, origin) % shape
        photo = photo[skipped[0] :, skipped[1] :]
        top, left = corner + skipped
        codes, detail = codes[top:, left:], detail[top:, left:]
        windows = [
            (rows, columns)
            for rows in _spans(len(photo), height)
            for columns in _spans(photo.shape[1], width)
        ]
        sound = [
            window for window in windows if not is_displaced(detail[window], photo_detail(photo[window]))
        ]
        if len(sound) < (1 - _MOST_DISPLACED) * len(windows):
            raise L3Error("is warped against its raw frame. Export it without lens corrections or resizing.")
        for window in sound:
            part = np.dstack([codes[window], np.rint(photo[window].clip(0, 1) * 65535).astype(np.uint16)])
            rows, columns = len(part) // height, part.shape[1] // width
            self._reservoir.add(
                part.reshape(rows, height, columns, width, 4).swapaxes(1, 2).reshape(rows, columns, -1)
            )


def find_pairs(folder: PathLike) -> list[tuple[Path, Path]]:
    """Each raw file with the picture of the same name. Files without a partner are named and left out."""
    paths = list_files(folder, {*_RAW_SUFFIXES, *PHOTO_SUFFIXES})
    for inner in sorted(Path(folder).iterdir()):
        if inner.is_dir() and not inner.name.startswith("."):
            paths += list_files(inner, {*_RAW_SUFFIXES, *PHOTO_SUFFIXES})
    shots: dict[str, tuple[list[Path], list[Path]]] = defaultdict(lambda: ([], []))
    for path in paths:
        is_photo = path.suffix.lower() not in _RAW_SUFFIXES
        named_in_full = Path(path.stem).suffix.lower() in _RAW_SUFFIXES  # as in shot.nef.jpg
        shots[(Path(path.stem).stem if named_in_full else path.stem).lower()][is_photo].append(path)
    pairs = []
    for raws, photos in shots.values():
        if raws and photos and len(raws + photos) > 2:
            names = ", ".join(str(path.relative_to(folder)) for path in raws + photos)
            raise L3Error(f"{folder}: {names} share a name. Keep one raw file and one picture of each shot.")
        if raws and photos:
            pairs.append((raws[0], photos[0]))
    if not pairs:
        raise L3Error(f"{folder}: holds no pairs. Put each raw file beside its picture, as a.nef and a.tif.")
    for path in sorted(set(paths).difference(*pairs)):
        print(f"{path}: skipped, as it has no partner of the same name.", file=sys.stderr)
    return pairs


def _auto_exposed(pairs: list[tuple[Path, Path]], options: dict[Path, dict[str, Any]]) -> bool:
    """Whether each picture was brightened until about 1% of it clips, as LibRaw and dcraw do by default."""
    brightened = False
    for raw_path, photo_path in pairs:
        samples = read_photo(photo_path)[::3, ::3].reshape(-1, 3)
        below, near, above = np.quantile(samples, [0.92, 0.985, 0.995], axis=0).max(axis=1)
        if near < 0.9 or above < 0.99:
            return False
        if bright_level(read_raw(raw_path, **options[raw_path])) < 0.9:
            if below > 0.998:
                return False
            brightened = True
    return brightened


def _spans(size: int, period: int) -> list[slice]:
    """Whole tiles, in nearly equal runs."""
    edges = np.linspace(0, size // period, max(1, round(size / _PART_SIDE)) + 1).astype(int) * period
    return list(map(slice, edges[:-1], edges[1:]))
