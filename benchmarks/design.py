"""What `l3 design` claims, on real scenes that neither the search nor the training saw.

python benchmarks/design.py [ranking] [colour] [spectra] [overhead] [--quick]

ranking   the screening score of 20 tiles against their trained tables
colour    a timed 4×4 search over R, G, B and W, against Bayer and the built-in RGBW tiles
spectra   a search for six Gaussian filters, against the built-in six-band camera
overhead  the cost of a task, in local processes and on a Dask cluster on loopback

All but the last need $L3_DATA/scenes. Tables are trained as by default, which takes over an hour in all.
--quick takes minutes: 600 candidates, no final round, and global tables from a third of the training scenes.
"""

import argparse
import os
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

from l3.cfa import CFA
from l3.simulation import Camera, Capture, Setup, load_camera, load_scene, read_out, training_scenes
from l3.training import Simulated, train
from l3.training.design import Constraints, design
from l3.training.design.screening import Screen, bank
from l3.training.design.space import Candidate, Space
from l3.training.design.statistics import gather
from l3.training.evaluation import Trial
from l3.training.executor import executor

LUMINANCES_CD_M2 = 2, 20, 200, 2000
RGBW = "rgbw", "kodak-rgbw", *(f"lukac-{letter}" for letter in "abcde")
OTHER_TILES = [
    *("RW/GB", "RG/BW", "RG/BG", "GR/RB", "GB/BR", "RGBW/", "RGBG/", "RWGWBW/"),
    *("RG/GB/WG/GW", "RG/BG/GR/GB", "RW/WG/BW/WG", "RRGG/RRGG/GGBB/GGBB"),
]
DATA = Path(os.environ.get("L3_DATA", Path(__file__).parents[2] / "shared" / "data"))


@cache
def real_scenes():
    paths = [*sorted(DATA.glob("scenes/cave/*")), *sorted(DATA.glob("scenes/iset/people_*"))]
    return [load_scene(path) for path in paths]


@cache
def built_in_scenes(quick: bool):
    scenes = list(training_scenes())  # in threes: a photograph and two of dead leaves
    return [scene for number, scene in enumerate(scenes) if not quick or number // 3 % 3 == 0]


@cache
def trials(camera: Camera, target: str):
    """For each scene and luminance, the electrons and what scores a rendering of them."""
    setup = Setup(camera, target=target)
    exposures = [setup.expose(scene, 1.0) for scene in real_scenes()]
    return [
        (own.electrons * level, Trial(Capture(None, own.ideal * level, own.white * level, setup.output, 0)))
        for own in exposures
        for level in LUMINANCES_CD_M2
    ]


def tiled(tile: str) -> Camera:
    """The built-in RGBW camera with another tile. The built-in `P` is the same filter as its `W`."""
    return load_camera("rgbw").replace(cfa=CFA.parse(tile.replace("P", "W")))


@cache
def trained_errors(camera: Camera, quick: bool, target: str = "xyz"):
    """Scenes × luminances: S-CIELAB ΔE, or the RMSE of reflectance."""
    examples = Simulated(camera, built_in_scenes(quick), target=target, progress=False)
    model = train(examples, progress=False, **({"method": "global", "effort": 0.2} if quick else {}))
    rng, errors = np.random.default_rng(0), []
    # Tiles of R, G, B and W all see the same light, so it is simulated once.
    for electrons, trial in trials(load_camera("rgbw") if target == "xyz" else camera, target):
        found = trial.errors(model.render(read_out(camera, electrons[..., : len(camera.channels)], rng)))
        errors.append(found.mean() if target == "xyz" else np.sqrt(np.square(found).mean()) / 100)
    return np.reshape(errors, (-1, len(LUMINANCES_CD_M2)))


def print_rows(cameras: dict[str, Camera], errors_of, decimals: int) -> None:
    """Each camera's errors, and how the first one's mean compares with them."""
    print(f"| Camera | Tile | {' | '.join(map(str, LUMINANCES_CD_M2))} | Mean | Design | Its worst scene |")
    print("|---" * 9 + "|")
    ours = errors_of(next(iter(cameras.values())))
    for name, camera in cameras.items():
        errors = errors_of(camera)
        cells = " | ".join(f"{value:.{decimals}f}" for value in (*errors.mean(axis=0), errors.mean()))
        change, worst = ours.mean() / errors.mean() - 1, (ours.mean(axis=1) / errors.mean(axis=1)).max() - 1
        print(f"| {name} | `{camera.cfa}` | {cells} | {change:+.1%} | {worst:+.1%} |", flush=True)


def rivals() -> dict[str, Camera]:
    return {name: tiled(str(load_camera(name).cfa)) for name in ("bayer", *RGBW)}


@cache
def statistics():
    return gather(bank(Space(load_camera("rgbw"), Constraints())), {}, {}, None)


def screen_for(shape: tuple[int, int]) -> Screen:
    space = Space(load_camera("rgbw"), Constraints(tile=shape))
    return Screen(space, statistics(), LUMINANCES_CD_M2, {}, samples_per_degree=512 / 20)


def ranking(options) -> None:
    screened, trained = [], []
    print("| Tile | Screened | Trained |\n|---|---|---|")
    for camera in [*rivals().values(), *map(tiled, OTHER_TILES)]:
        sites = tuple("RGBW".index(name) for row in camera.cfa.tile for name in row)
        screened.append(screen_for(camera.cfa.shape).scores([Candidate(sites)])[0])
        trained.append(trained_errors(camera, options.quick).mean(axis=0))
        print(f"| `{camera.cfa}` | {np.mean(screened[-1]):.2f} | {trained[-1].mean():.2f} |", flush=True)
    each = [spearmanr(*pair)[0] for pair in zip(np.transpose(screened), np.transpose(trained), strict=True)]
    overall = spearmanr(np.mean(screened, axis=1), np.mean(trained, axis=1))[0]
    print(f"\nSpearman {overall:.2f}; by luminance {np.round(each, 2).tolist()}")


def timed_design(options, *arguments, **keywords) -> Camera:
    start_s = time.perf_counter()
    keywords |= {"candidates": 600, "train": False} if options.quick else {}
    found = design(*arguments, workers=options.workers, cache=False, **keywords)
    print(f"{len(found.screened)} candidates in {(time.perf_counter() - start_s) / 60:.1f} minutes\n")
    return found.best


def colour(options) -> None:
    best = timed_design(options, "bayer", Constraints(tile=(4, 4), palette=list("RGBW")))
    print_rows(
        {"design": tiled(str(best.cfa)), **rivals()}, lambda own: trained_errors(own, options.quick), 2
    )


def spectra(options) -> None:
    best = timed_design(options, "six-band", Constraints(centres_nm=(420, 680)), target="reflectance")
    print({name: (own.centre_nm, own.fwhm_nm, own.peak) for name, own in best.channels.items()}, "\n")
    errors_of = partial(trained_errors, quick=options.quick, target="reflectance")
    print_rows({"design": best, "six-band": load_camera("six-band")}, errors_of, 4)


def overhead(_) -> None:
    """Tasks that carry what a screening task does, and do nothing."""
    from distributed import LocalCluster

    space, rng, count = Space(load_camera("rgbw"), Constraints(tile=(4, 4))), np.random.default_rng(0), 200
    screen = Screen(
        space, gather(bank(space), {}, {}, "dead-leaves"), LUMINANCES_CD_M2, {}, samples_per_degree=25
    )
    start_s = time.process_time()
    screen.scores([space.draw(rng) for _ in range(20)])
    print(f"Screening a 4×4 tile: {(time.process_time() - start_s) / 20 * 1000:.0f} ms of CPU\n")
    print("| Executor | Wall clock a task | CPU of the client and scheduler |\n|---|---|---|")
    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with LocalCluster(n_workers=2, threads_per_worker=1, **quiet) as cluster:
        for name, where in ("processes", {"workers": 2}), ("Dask", {"scheduler": cluster.scheduler_address}):
            with executor(**where) as pool:
                list(pool.map(screen.scores, [[]] * 8))
                start_s = np.array([time.perf_counter(), time.process_time()])
                list(pool.map(screen.scores, [[]] * count))
                wall_ms, cpu_ms = ([time.perf_counter(), time.process_time()] - start_s) / count * 1000
            print(f"| {name} | {wall_ms:.1f} ms | {cpu_ms:.1f} ms |", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (ranking, colour, spectra, overhead)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    for name in options.parts:
        print(f"\n## {name}\n", flush=True)
        parts[name](options)


if __name__ == "__main__":
    main()
