"""The speed of models beside LibRaw, OpenCV and darktable, as Markdown. Run it on a quiet machine.

python benchmarks/speed.py [MODEL...] [--plot docs/speed.svg]    # needs $L3_DATA/photos; every shipped model
"""

import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import cv2
import numpy as np
from data import DATA
from peers import PEERS, prepared, rcd_seconds
from threadpoolctl import threadpool_limits

import l3
from l3 import runtime
from l3.colour import decode_srgb
from l3.io.image_files import list_photos, read_photo
from l3.models.loading import shipped
from l3.models.neural_model import NeuralModel
from l3.models.table_model import TableModel
from l3.training.evaluation.metrics import cpsnr_db
from l3.util.arrays import Array

PHOTOS = DATA / "photos"
BAYER = l3.CFA.parse("RG/GB")
SIDE, ROWS, COLUMNS = 500, 6, 8  # 48 photographs make 12 MP
THREADS = (1, 2)


def collage() -> Array:
    photos = (read_photo(path)[:SIDE, :SIDE] for path in list_photos(PHOTOS / "train"))
    squares = [photo for photo in photos if photo.shape[:2] == (SIDE, SIDE) and np.ptp(photo, axis=2).any()]
    return np.vstack([np.hstack(squares[row * COLUMNS : (row + 1) * COLUMNS]) for row in range(ROWS)])


def codes_for(model: TableModel | NeuralModel, photo: Array) -> Array:
    """A photograph as the model's sensor might see it, with its noise and with some channels saturating."""
    input, cfa = model.input, model.input.cfa
    light = photo if model.output.space == "srgb" else decode_srgb(photo)
    mixes = np.array([np.eye(3)["RGB".index(c)] if c in tuple("RGB") else [1 / 3] * 3 for c in cfa.channels])
    mixes = (mixes.T * input.neutral).T.astype(np.float32)
    level = (light * mixes[cfa.indices(*light.shape[:2])]).sum(axis=2)
    level += np.random.default_rng(0).standard_normal(level.shape, np.float32) * model.noise.deviation(level)
    return np.asarray(np.rint(input.black_level + input.span * level).clip(0, input.white_level), np.uint16)


def best_seconds(
    calls: dict[str, Callable[[], object]], repeats: int, clock: Callable[[], float] = time.perf_counter
) -> dict[str, float]:
    """The calls take turns, so that a slow spell of the machine falls on all alike."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(repeats):
        for name, call in calls.items():
            start_s = clock()
            call()
            best[name] = min(best[name], clock() - start_s)
    return best


def kodak_db(demosaic: Callable[[Array], Array]) -> float:
    photos = [read_photo(path) for path in list_photos(PHOTOS / "kodak")]
    mosaics = [np.rint(255 * BAYER.sample(photo)).astype(np.uint16) for photo in photos]
    return float(np.mean([cpsnr_db(p, demosaic(m)) for p, m in zip(photos, mosaics, strict=True)]))


def peak_multiply_adds(path: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "peak"), Path(__file__).with_name("peak.c")
        subprocess.run(["cc", "-O2", f"-D{path.upper()}", source, "-o", program], check=True)
        return float(subprocess.check_output([program]))


def share_of_peak(
    model: TableModel | NeuralModel, path: str, megapixels_a_second: float, peak: float
) -> float:
    """A product of bytes counts half on AVX-512 VNNI, where an instruction takes twice as many."""
    integers = model.integers
    if isinstance(model, NeuralModel):
        in_bytes = (
            sum(layer.weights[0].size for layer in model.graph.layers if "activation" in layer.declared.reads)
            / 4
        )
    elif model.integers.zero_point == 0 and np.abs(model.integers.features).max(initial=0) < 128:
        in_bytes = model.integers.features[0].size / model.table.geometry.block**2
    else:
        in_bytes = 0
    cost = integers.multiply_adds_per_pixel - (in_bytes / 2 if path == "avx512" else 0)
    return cost * megapixels_a_second * 1e6 / peak


def scaling(model: TableModel | NeuralModel, codes: Array) -> None:
    print("\n| MP | MP/s, 2 threads | memory beyond input and output, MB |\n|---|---|---|")
    for rows, columns in [(866, 1154), (3000, 4000), (6000, 8000), (9486, 12650)]:
        frame = np.ascontiguousarray(np.tile(codes, (4, 4))[:rows, :columns])
        render = partial(model.render, frame, dtype="uint16", threads=2)
        seconds = best_seconds({"": render}, 3)[""]
        tracemalloc.start()  # the C library allocates nothing, so this sees all
        output_bytes = render().nbytes
        extra_mb = (tracemalloc.get_traced_memory()[1] - output_bytes) / 1e6
        tracemalloc.stop()
        print(f"| {frame.size / 1e6:.0f} | {frame.size / 1e6 / seconds:.0f} | {extra_mb:.1f} |")


def whole_process_s(name: str, codes: Array) -> float:
    with tempfile.TemporaryDirectory() as folder:
        np.save(frame := Path(folder, "frame.npy"), codes[:512, :768])
        command = [sys.executable, "-m", "l3", "render", name, str(frame), "-o", f"{folder}/image.png"]
        return best_seconds({"": partial(subprocess.run, command, check=True, capture_output=True)}, 3)[""]


def draw(path: Path, quality_db: dict[str, float], speeds: dict[str, float]) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    figure = Figure(figsize=(7.2, 4), layout="constrained")
    axes = figure.subplots()
    neural = [name for name in quality_db if "neural" in name]
    tables = [name for name in quality_db if name not in (*neural, *PEERS)]
    for kind, names, style, label_pt in (
        ("Neural filters", neural, "C1^", 7),
        ("Tables", tables, "C0o", -14),
        ("Classical", list(PEERS), "C7s", 7),
    ):
        points = [(speeds[name], quality_db[name]) for name in names]
        axes.plot([x for x, _ in points], [y for _, y in points], style, label=kind)
        for name, point in zip(names, points, strict=True):
            axes.annotate(name, point, (0, label_pt), textcoords="offset points", ha="center", fontsize=9)
    axes.set(xscale="log", xlabel="MP/s on two cores", ylabel="CPSNR on Kodak, dB")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.legend(loc="lower right")
    axes.margins(0.18)
    axes.grid(which="both", alpha=0.3)
    figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)


@click.command(help=__doc__)
@click.argument("names", nargs=-1)
@click.option("--repeats", default=5, show_default=True)
@click.option("--plot", type=Path, help="Draw quality against speed.")
@click.option("--darktable/--no-darktable", default=True, help="Time its RCD too, if it is installed.")
def main(names: tuple[str, ...], repeats: int, plot: Path | None, darktable: bool) -> None:
    names = names or tuple(sorted(shipped(), key=lambda name: name != "bayer-srgb"))
    loaded = {Path(name).stem: l3.load(name) for name in names}
    models = {name: model for name, model in loaded.items() if isinstance(model, TableModel | NeuralModel)}
    photo = collage()
    frames = {name: codes_for(model, photo) for name, model in models.items()}
    mosaic, paths = np.rint(255 * BAYER.sample(photo)).astype(np.uint16), runtime.paths()

    speeds = {}
    for threads in THREADS:
        calls: dict[str, Callable[[], object]] = {name: prepared(name, mosaic) for name in PEERS}
        for name, model in models.items():
            calls[name] = partial(model.render, frames[name], dtype="uint16", threads=threads)
            for path in paths[1:] if name == next(iter(models)) else paths[1:-1]:
                calls[f"{name}, {path}"] = partial(
                    runtime.render, model.integers, frames[name], dtype="uint16", threads=threads, path=path
                )
        cv2.setNumThreads(threads)
        with threadpool_limits(threads, "openmp"):
            speeds[threads] = {
                name: mosaic.size / 1e6 / s for name, s in best_seconds(calls, repeats).items()
            }
        if darktable and shutil.which("darktable-cli"):
            speeds[threads]["RCD"] = mosaic.size / 1e6 / min(rcd_seconds(mosaic, threads) for _ in range(2))

    quality_db = {name: kodak_db(demosaic) for name, demosaic in PEERS.items()}
    for name, model in models.items():
        if model.input.cfa == BAYER and model.output.space == "srgb" and not model.input.margin:
            quality_db[name] = kodak_db(model.render)
    peaks = {path: peak_multiply_adds(path) for path in paths if path.startswith("avx")}
    print(
        f"Fastest path: {paths[0]}.", *(f"Peak of {p}: {n / 1e9:.0f} G/s a core." for p, n in peaks.items())
    )
    print("\n| | Kodak, dB | MP/s, 1 thread | × AHD | MP/s, 2 threads | × AHD | of the multiply-add peak |")
    print("|---" * 7 + "|")
    for label, speed in speeds[1].items():
        name, _, path = label.partition(", ")
        path = path or paths[0]
        cells = [label, f"{quality_db[name]:.2f}" if name in quality_db else ""]
        for column in speeds.values():
            cells += [f"{column[label]:.0f}", f"{column[label] / column['AHD']:.1f}"]
        known = name in models and path in peaks
        cells.append(f"{share_of_peak(models[name], path, speed, peaks[path]):.0%}" if known else "")
        print("|", " | ".join(cells), "|")

    first = next(iter(models))
    scaling(models[first], frames[first])
    seconds = whole_process_s(names[list(loaded).index(first)], frames[first])
    print(f"\n`l3 render` of a 768×512 frame to PNG, as a whole process: {seconds:.2f} s")
    if plot:
        draw(plot, quality_db, {name: max(own[name] for own in speeds.values()) for name in quality_db})


if __name__ == "__main__":
    main()
