"""Tables for real cameras, beside LibRaw: `--like` on every sample mosaic, and `--pairs` on unseen frames.

python benchmarks/real_cameras.py $L3_DATA [--only NAME] [--crops DIR]
"""

import argparse
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rawpy
from scipy import ndimage
from skimage.color import deltaE_ciede2000, xyz2lab

from l3.colour import D65_XYZ, SRGB_TO_XYZ, decode_srgb, encode_srgb, to_linear_srgb
from l3.images import write_picture
from l3.io.picture_files import write_samples
from l3.io.raw_files import read_raw, write_raw
from l3.raw import Raw
from l3.training import train
from l3.training.data.from_raw import Like
from l3.training.data.pairs import Pairs
from l3.training.evaluation.metrics import scielab
from l3.util.arrays import Array

SAMPLES: dict[str, dict[str, Any]] = {
    "CRW_0304.CRW": {},
    "CRW_0305.CRW": {},
    "CRW_0313.CRW": {},
    "RAW_CANON_G1.CRW": {},
    "colorchart.dng": {},
    "raspberrypi.dng": {},
    "DC0008L.KDC": {},
    "P003911.KDC": {},
    "headerless/test.RAW": {"size": (1920, 1080), "bits": 10, "cfa": "RGGB"},
    "headerless/DSC_1339_768x512_rggb.raw": {
        "size": (768, 512),
        "cfa": "RGGB",
        "black_level": 600,
        "white_level": 15520,
    },
    "headerless/test00000.raw": {"size": (1920, 1080), "packing": "mipi10", "cfa": "BGGR", "black_level": 64},
}
SHOTS = ("CRW_0304.CRW", "CRW_0305.CRW", "CRW_0313.CRW")
# Unless told not to, LibRaw also scales each frame by its brightest pixel, here a hot one.
EXPOSURES: dict[str, dict[str, Any]] = {
    "fixed": {"no_auto_bright": True, "adjust_maximum_thr": 0},
    "automatic": {},
}
CELL = 16
CROP = 128


def libraw_linear(path: Path, raw: Raw) -> Array:
    """LibRaw's default demosaicking as linear sRGB, with the frame's white balance, on the sensor's grid."""
    with rawpy.imread(str(path)) as file:
        neutral = dict(zip(raw.cfa.channels, raw.neutral or (), strict=True))
        image = file.postprocess(
            user_wb=[1 / neutral[name] for name in file.color_desc.decode()],
            gamma=(1, 1),
            no_auto_bright=True,
            adjust_maximum_thr=0,
            output_bps=16,
            user_flip=0,
        )
    columns = np.rint(np.arange(raw.codes.shape[1]) * raw.pixel_aspect).astype(int)
    return np.asarray(image.take(columns, axis=1, mode="clip") / np.float32(65535))


def cells(image: Array) -> Array:
    """N × CELL × CELL × C."""
    rows, columns = image.shape[0] // CELL, image.shape[1] // CELL
    grid = image[: rows * CELL, : columns * CELL].reshape(rows, CELL, columns, CELL, -1)
    return grid.swapaxes(1, 2).reshape(rows * columns, CELL, CELL, -1)


def lab(linear: Array) -> Array:
    return np.asarray(xyz2lab(linear @ SRGB_TO_XYZ.T.astype(np.float32)))


def artefacts(image: Array, flat: Array, edges: Array) -> tuple[float, float, float]:
    """In CIELAB: noise in flat cells, fine colour in cells with edges, and the 2×2 pattern in flat cells."""
    values = lab(image)
    fine = cells(values - ndimage.uniform_filter(values, 7, axes=(0, 1)))
    phases = fine[flat].reshape(-1, 2, CELL // 2, 2, 3).mean(axis=(0, 2))
    return (
        float(np.sqrt((fine[flat] ** 2).sum(axis=-1).mean())),
        float(np.sqrt((fine[edges, ..., 1:] ** 2).sum(axis=-1).mean())),
        float(np.linalg.norm(phases, axis=-1).max()),
    )


def like(
    path: Path, overrides: dict[str, Any], settings: dict[str, Any], scratch: Path, crops: Path | None
) -> str:
    model = train(Like(path, progress=False, **overrides), progress=False, **settings)
    raw = replace(read_raw(path, **overrides), neutral=model.input.neutral)
    if overrides:  # LibRaw must be told what a headerless file is
        write_raw(path := scratch / f"{path.stem}.dng", raw)
    theirs = libraw_linear(path, raw)
    ours = to_linear_srgb(model.render(raw), model.output)
    gain = 1 / np.quantile(theirs[::4, ::4].max(axis=-1), 0.99)  # a dark frame would flatter both
    ours, theirs = (np.float32(gain) * image.clip(0, 1) for image in (ours, theirs))

    errors = deltaE_ciede2000(*(lab(cells(image).mean(axis=(1, 2))) for image in (ours, theirs)))
    smooth = cells(ndimage.gaussian_filter(encode_srgb(theirs[..., 1:2]), 3, axes=(0, 1)))
    contrast = np.where(smooth.max(axis=(1, 2, 3)) < 0.99, smooth.std(axis=(1, 2, 3)), np.nan)
    flat, edges = contrast <= np.nanquantile(contrast, 0.25), contrast >= np.nanquantile(contrast, 0.9)
    if crops:
        ranked = np.argsort(np.nan_to_num(contrast))
        picks = ranked[(len(ranked) * np.array([0.3, 0.8, 0.93, 0.99])).astype(int)]
        corners = CELL * np.column_stack(np.divmod(picks, ours.shape[1] // CELL)) - CROP // 2
        corners = corners.clip(0, np.subtract(ours.shape[:2], CROP))
        rows = [
            np.hstack([image[y : y + CROP, x : x + CROP] for y, x in corners]) for image in (theirs, ours)
        ]
        write_picture(crops / f"{path.stem}.png", encode_srgb(np.vstack(rows)).repeat(3, 0).repeat(3, 1))
    sides = zip(artefacts(ours, flat, edges), artefacts(theirs, flat, edges), strict=True)
    compared = " | ".join(f"{mine:.2f} / {other:.2f}" for mine, other in sides)
    return f"{np.median(errors):.2f} | {np.quantile(errors, 0.95):.2f} | {compared}"


def pairs(folder: Path, unseen: str, options: dict[str, Any], settings: dict[str, Any], scratch: Path) -> str:
    finished = {}
    for name in SHOTS:
        with rawpy.imread(str(folder / name)) as file:
            finished[name] = file.postprocess(use_camera_wb=True, **options)
    with tempfile.TemporaryDirectory(dir=scratch) as seen:
        for name in set(SHOTS) - {unseen}:
            shutil.copy(folder / name, seen)
            write_samples(Path(seen, name).with_suffix(".tif"), finished[name])
        model = train(Pairs(seen, progress=False), progress=False, **settings)
    ours, theirs = (
        model.render(read_raw(folder / unseen)).clip(0, 1),
        decode_srgb(finished[unseen] / np.float32(255)),
    )
    errors = scielab(theirs @ SRGB_TO_XYZ.T, ours @ SRGB_TO_XYZ.T, D65_XYZ)
    return f"{errors.mean():.2f} | {np.quantile(errors, 0.99):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of outside data")
    parser.add_argument("--only", default="", help="a part of a file's name, `like` or `pairs`")
    parser.add_argument("--method", default="l3")
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--crops", type=Path, help="a folder for enlarged crops, LibRaw above and ours below")
    given = parser.parse_args()
    folder, settings = given.data / "raw", {"method": given.method, "effort": given.effort}
    with tempfile.TemporaryDirectory() as scratch:
        print(
            "| File | Median ΔE2000 | 95th percentile | Noise | False colour | Tile pattern |",
            "|---" * 6 + "|",
            sep="\n",
        )
        for name, overrides in SAMPLES.items():
            if given.only in f"like {name}":
                row = like(folder / name, overrides, settings, Path(scratch), given.crops)
                print(f"| `{Path(name).name}` | {row} |", flush=True)
        print(
            "\n| Unseen frame | LibRaw's exposure | Mean S-CIELAB | 99th percentile |",
            "|---" * 4 + "|",
            sep="\n",
        )
        for exposure, options in EXPOSURES.items():
            for name in SHOTS:
                if given.only in f"pairs {exposure} {name}":
                    row = pairs(folder, name, options, settings, Path(scratch))
                    print(f"| `{name}` | {exposure} | {row} |", flush=True)


if __name__ == "__main__":
    main()
