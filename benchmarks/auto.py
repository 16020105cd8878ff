"""`l3 render auto` on frames that our simulator did not make, beside its peers.

python benchmarks/auto.py quality [--like]    PSNR and S-CIELAB, beside Menon and BM3D then Menon
python benchmarks/auto.py filters MODEL...    the same scores, with each of these filters behind `auto`
python benchmarks/auto.py noise               the error of the noise that is measured in one frame
python benchmarks/auto.py speed               a 24 MP DNG to a JPEG, beside darktable-cli
python benchmarks/auto.py crops DIR           every sample raw file, beside LibRaw and darktable

`quality` needs `pip install bm3d`, which is free for non-commercial use only, and keeps its results in
~/.cache/l3. `speed` and `crops` need darktable-cli.
"""

import argparse
import hashlib
import math
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from data import DATA
from real_cameras import SAMPLES, libraw_linear
from scipy import ndimage

import l3
from l3.colour import D65_XYZ, SRGB_TO_XYZ, decode_srgb, encode_srgb, to_linear_srgb
from l3.develop import develop
from l3.images import write_picture
from l3.io.image_files import list_photos, read_photo
from l3.levelling import bright_level
from l3.measure.noise_level import estimate_noise
from l3.simulation import Setup, load_scene, scene_names
from l3.specs import Noise
from l3.training import Like, train
from l3.training.evaluation.metrics import cpsnr_db, scielab
from l3.util.arrays import Array
from l3.util.notes import listening
from l3.util.progress import track

BAYER = l3.CFA.parse("RGGB")
BLACK, WHITE = 4096, 65535
BRIGHTEST, GAMMA = 0.9, 2.2
SETS = "kodak", "mcmaster", "raw"
SHOTS = 1e-5, 1e-4, 1e-3, 1e-2
READ_NOISE_E = 2
WINDOW, BORDER = 256, 10  # BM3D is slow, so every method is scored on the middle of its frame
SAMPLES_PER_DEGREE = 512 / 20
CROP, ZOOM = 112, 3
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "l3" / "bm3d"


def sample(name: str) -> l3.Raw:
    """A sample raw file on its sensor's grid, with a grey-world balance if it has no other."""
    raw = l3.read_raw(DATA / "raw" / name, **SAMPLES[name])
    return replace(raw, neutral=raw.neutral or raw.grey_world(), orientation=1, pixel_aspect=1, crop=None)


def scenes(name: str) -> Iterator[tuple[Array, Array]]:
    """H×W×3 linear pictures, balanced, and the camera's level on white in each channel."""
    if name != "raw":
        for path in list_photos(DATA / "photos" / name):
            yield BRIGHTEST * read_photo(path) ** GAMMA, np.ones(3)
        return
    for raw in map(sample, SAMPLES):
        if raw.cfa.channels == BAYER.channels and bright_level(raw) > 0.1:  # a dark frame is no ground truth
            neutral = np.divide(raw.neutral, max(raw.neutral))
            picture = binned(raw) / neutral
            yield BRIGHTEST * (picture / np.quantile(picture, 0.995)).clip(0, 1), neutral


def binned(raw: l3.Raw) -> Array:
    """Full colour from a Bayer frame: a pixel for each tile, or for each 2×2 tiles of a large frame."""
    step = 4 if len(raw.codes) > 4 * WINDOW else 2
    height, width = np.array(raw.codes.shape) // step
    levels, planes = raw.linear()[: height * step, : width * step], defaultdict(list)
    for (y, x), channel in np.ndenumerate(raw.cfa.indices(2, 2)):
        centred = ndimage.shift(levels[y::2, x::2], (y / 2 - 0.25, x / 2 - 0.25), order=1, mode="nearest")
        planes[channel].append(centred.reshape(height, -1, width, step // 2).mean(axis=(1, 3)))
    return np.stack([np.mean(planes[channel], axis=0) for channel in range(3)], axis=-1)


def photograph(scene: Array, neutral: Array, noise: Noise, seed: int, cfa: l3.CFA = BAYER) -> l3.Raw:
    """A frame that does not say what its noise is."""
    levels = cfa.sample(scene * neutral)
    levels += noise.deviation(levels) * np.random.default_rng(seed).standard_normal(levels.shape)
    codes = np.rint(BLACK + levels * (WHITE - BLACK)).clip(0, WHITE).astype(np.uint16)
    return l3.Raw(codes, cfa, BLACK, WHITE, neutral=tuple(neutral))


def bm3d_mosaic(levels: Array, noise: Noise) -> Array:
    """BM3D on each site's plane, told the noise, which Anscombe's transform makes uniform."""
    path = CACHE / f"{hashlib.sha256(levels.tobytes() + repr(noise).encode()).hexdigest()[:24]}.npy"
    if not path.exists():
        import bm3d

        profile, floor = bm3d.BM3DProfile(), (noise.read / noise.shot) ** 2
        profile.num_threads = 1
        stable = 2 * np.sqrt(np.maximum(levels / noise.shot + floor + 3 / 8, 0))
        for y, x in np.ndindex(2, 2):
            stable[y::2, x::2] = bm3d.bm3d(stable[y::2, x::2], 1.0, profile)
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, noise.shot * (stable**2 / 4 - floor - 1 / 8))
    return np.asarray(np.load(path))


def peers(levels: Array, neutral: Array, noise: Noise) -> dict[str, Array]:
    """Menon 2007 after white balance: in linear light as raw converters run it, and on the sRGB curve."""
    from colour_demosaicing import demosaicing_CFA_Bayer_Menon2007 as menon

    results = {}
    for name, mosaic in ("Menon", levels), ("BM3D, Menon", bm3d_mosaic(levels, noise)):
        balanced = mosaic / neutral[BAYER.indices(*mosaic.shape)]
        results[f"{name}, linear"] = menon(balanced)
        results[f"{name}, sRGB curve"] = decode_srgb(menon(encode_srgb(balanced)))
    return results


def scores(truth: Array, result: Array) -> tuple[float, float]:
    """PSNR after gamma, and mean S-CIELAB."""
    truth, result = ((image / BRIGHTEST).clip(0, 1) for image in (truth, result))
    xyz = (image @ SRGB_TO_XYZ.T for image in (truth, result))
    errors = scielab(*xyz, D65_XYZ, samples_per_degree=SAMPLES_PER_DEGREE)[BORDER:-BORDER, BORDER:-BORDER]
    return cpsnr_db(truth ** (1 / GAMMA), result ** (1 / GAMMA), border=BORDER), float(errors.mean())


def like(raw: l3.Raw, effort: float) -> l3.Model:
    with tempfile.TemporaryDirectory() as folder:
        l3.write_raw(path := Path(folder, "frame.dng"), raw)
        return train(Like(path, progress=False), effort=effort, progress=False)


def rendered(model: l3.Model, raw: l3.Raw) -> Array:
    """Linear sRGB with white at 1, as `l3 render` computes it."""
    image, output = develop(model, raw, skip=["checks"]).image, model.output
    return to_linear_srgb(image, output)


def middle(raw: l3.Raw) -> tuple[slice, slice]:
    top, left = (np.array(raw.codes.shape) - WINDOW).clip(0) // 4 * 2
    return np.s_[top : top + WINDOW, left : left + WINDOW]


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*names: str) -> None:
    row(*names)
    print("|---" * len(names) + "|")


def quality(given: argparse.Namespace) -> None:
    """Each row ends with our models' least leads in PSNR on any one picture."""
    for name in given.sets:
        pictures = list(enumerate(scenes(name)))[:: 1 if name == "raw" else given.every]
        for shot in given.shots:
            noise, table = Noise(shot, READ_NOISE_E * shot), defaultdict(list)
            models = {"auto": l3.load("auto")}
            for seed, (scene, neutral) in track(pictures, f"{name} at {shot:g}"):
                raw = photograph(scene, neutral, noise, seed)
                if given.like and not seed:  # one table serves a set, as it would a camera at one ISO setting
                    models["--like"] = like(raw, given.effort)
                window = middle(raw)
                results = peers(raw.linear()[window], neutral, noise)
                results |= {method: rendered(model, raw)[window] for method, model in models.items()}
                for method, result in results.items():
                    table[method].append(scores(scene[window], result))
            cells = {method: "{:.2f} / {:.2f}".format(*np.mean(rows, 0)) for method, rows in table.items()}
            psnr = {method: np.array(rows)[:, 0] for method, rows in table.items()}
            best = np.max([own for method, own in psnr.items() if method not in models], axis=0)
            cells["auto over the best peer"] = f"{min(psnr['auto'] - best):+.2f}"
            if given.like:
                menon = np.maximum(psnr["Menon, linear"], psnr["Menon, sRGB curve"])
                cells["--like over the best Menon"] = f"{min(psnr['--like'] - menon):+.2f}"
            if (name, shot) == (given.sets[0], given.shots[0]):
                heading("Set", "Shot", *cells)
            row(f"{name} ({len(pictures)})", f"{shot:g}", *cells.values())


def filters(given: argparse.Namespace) -> None:
    """Each filter gets the frames of `quality`, sampled with its own tile."""
    heading("Filter", "Set", *(f"Shot {shot:g}" for shot in given.shots))
    for name in given.sets:
        pictures = list(enumerate(scenes(name)))[:: 1 if name == "raw" else given.every]
        for path in given.models:
            filter, cells = l3.load(path), []
            auto = replace(l3.load("auto"), load=lambda _, filter=filter: filter)
            for shot in given.shots:
                noise, table = Noise(shot, READ_NOISE_E * shot), []
                for seed, (scene, neutral) in pictures:
                    raw = photograph(scene, neutral, noise, seed, filter.input.cfa)
                    table.append(scores(scene[middle(raw)], rendered(auto, raw)[middle(raw)]))
                cells.append("{:.2f} / {:.2f}".format(*np.mean(table, 0)))
            row(Path(path).stem, name, *cells)


def noise_errors(_: argparse.Namespace) -> None:
    """The deviation's error is the largest at the 10th, 50th and 90th percentiles of a frame's levels."""

    def report(label: str, frames: Iterator[tuple[l3.Raw, Noise]]) -> None:
        errors, count = [], 0
        for raw, true in frames:
            fit, levels = estimate_noise(raw), np.quantile(raw.linear(), (0.1, 0.5, 0.9))
            count += 1
            if not fit.doubt:
                ratios = fit.noise.deviation(levels) / true.deviation(levels)
                errors.append((np.abs(ratios - 1).max(), abs(fit.noise.shot / true.shot - 1)))
        worst = [f"{error:.0%}" for error in np.max(errors, axis=0)] if errors else ["", ""]
        row(label, count, count - len(errors), *worst)

    heading("Frames", "Count", "Cannot tell", "Worst deviation of the rest", "Worst shot term")
    setup = Setup("bayer")
    sensor, built_in = setup.camera.sensor, [load_scene(name) for name in scene_names()]
    span = sensor.white_level - sensor.black_level
    shot = sensor.codes_per_electron / span
    true = Noise(shot, math.hypot(shot * sensor.read_noise_e, shot * sensor.dsnu_e, 12**-0.5 / span))
    for level in 10, 100, 1000:
        report(
            f"Built-in scenes at {level} cd/m²", ((setup.capture(one, level).raw, true) for one in built_in)
        )
    kodak = list(scenes("kodak"))
    for shot in SHOTS:
        noise = Noise(shot, READ_NOISE_E * shot)
        report(
            f"Kodak at {shot:g}", ((photograph(*one, noise, seed), noise) for seed, one in enumerate(kodak))
        )


def darktable(source: Path, target: Path, *settings: str) -> list[str]:
    folders = "--configdir", target.parent / "config", "--cachedir", target.parent / "cache"
    options = [word for setting in settings for word in ("--conf", setting)]
    return [
        *map(str, ("darktable-cli", source, target, "--core", "--library", ":memory:", *folders)),
        *options,
    ]


def speed(given: argparse.Namespace) -> None:
    """The frame is a real one, repeated. It is brightened in the second case, until a third of it clips."""
    heading("Frame", "Program", "Seconds", "CPU seconds", "Peak GB")
    raw = sample("CRW_0304.CRW")
    black, codes = raw.blacks.mean(), np.tile(raw.codes, (3, 3))[:4000, :6000]
    gain = (raw.white_level - black) / (np.quantile(raw.codes, 2 / 3) - black)
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "frame.dng"), Path(folder, "picture.jpg")
        for label, factor in ("As shot", 1), ("A third clipped", gain):
            curve = (black + factor * (np.arange(raw.white_level + 1) - black)).clip(0, raw.white_level)
            l3.write_raw(source, replace(raw, codes=curve.round().astype(np.uint16)[codes]))
            ours = [sys.executable, "-m", "l3", "render", str(source), "-o", str(target)]
            for program, command in ("l3 render", ours), ("darktable-cli", darktable(source, target)):
                fastest = min(timed(command, target) for _ in range(given.runs))
                row(label, program, *(f"{value:.2f}" for value in fastest))


def timed(command: list[str], target: Path) -> tuple[float, float, float]:
    """The seconds, CPU seconds and peak gigabytes of a command that writes `target`."""
    target.unlink(missing_ok=True)  # or darktable picks another name
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0 and target.exists(), command
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


def crops(given: argparse.Namespace) -> None:
    """Rows: LibRaw, darktable, ours. All read one file, and share a gain and the sRGB curve."""
    for name in (name for name in SAMPLES if given.only in name):
        raw = sample(name)
        model = l3.load("auto") if raw.cfa.channels == BAYER.channels else like(raw, given.effort)
        ours = rendered(model, raw)
        with tempfile.TemporaryDirectory() as folder:
            l3.write_raw(source := Path(folder, "frame.dng"), raw)
            if raw.cfa.channels != BAYER.channels:  # the peers misread a DNG of four colours
                source = DATA / "raw" / name
            images, target = [libraw_linear(source, raw)], Path(folder, "picture.tif")
            settings = "plugins/darkroom/workflow=none", "plugins/imageio/format/tiff/bpp=16"
            subprocess.run(darktable(source, target, *settings), capture_output=True, check=True)
            images += [decode_srgb(read_photo(target)), ours]
        grey = encode_srgb(images[0][..., 1] / np.quantile(images[0][::4, ::4], 0.99))
        detail = np.abs(ndimage.gaussian_laplace(grey, 1.5))
        rows, columns = np.array(grey.shape) // CROP
        cells = detail[: rows * CROP, : columns * CROP].reshape(rows, CROP, columns, CROP).mean(axis=(1, 3))
        picks = np.argsort(cells, axis=None)[(cells.size * np.array([0.3, 0.65, 0.9, 0.999])).astype(int)]
        corners, gain = (
            CROP * np.column_stack(np.divmod(picks, columns)),
            1 / np.quantile(images[0][::4, ::4], 0.99),
        )
        strips = [np.hstack([image[y : y + CROP, x : x + CROP] for y, x in corners]) for image in images]
        picture = encode_srgb(gain * np.vstack(strips)).repeat(ZOOM, 0).repeat(ZOOM, 1)
        write_picture(given.folder / f"{Path(name).stem}.png", picture)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parts = parser.add_subparsers(dest="part", required=True)
    runs = {"quality": quality, "filters": filters, "noise": noise_errors, "speed": speed, "crops": crops}
    own = {name: parts.add_parser(name) for name in runs}
    own["filters"].add_argument("models", nargs="+")
    for name in "quality", "filters":
        own[name].add_argument("--sets", nargs="+", choices=SETS, default=SETS)
        own[name].add_argument("--shots", nargs="+", type=float, default=SHOTS)
        own[name].add_argument("--every", type=int, default=1, help="take every Nth photograph")
    own["quality"].add_argument(
        "--like", action="store_true", help="also train a table for each set and shot"
    )
    own["speed"].add_argument("--runs", type=int, default=3, help="the fastest is reported")
    own["crops"].add_argument("folder", type=Path)
    own["crops"].add_argument("--only", default="", help="a part of a file's name")
    for name in "quality", "crops":
        own[name].add_argument("--effort", type=float, default=1.0, help="of training a --like table")
    given = parser.parse_args()
    with listening(lambda subject, text: None):
        runs[given.part](given)


if __name__ == "__main__":
    main()
