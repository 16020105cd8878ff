"""What `l3 design` claims, on real scenes that neither the search nor the training saw.

python benchmarks/design.py [ranking] [colour] [spectra] [dim] [bright] [bands] [overhead]

ranking   the screening score of 20 tiles against their trained tables
colour    a timed 4×4 search over R, G, B and W, against Bayer and the built-in RGBW tiles
spectra   a search for six Gaussian filters, against the built-in six-band camera
dim       free-form filters for 2 and 20 cd/m², against Bayer
bright    the same for 20 and 200 cd/m²
bands     six free-form filters for reflectance, against the six-band camera
overhead  the cost of a task, in local processes and on a Dask cluster on loopback

All but the last need $L3_DATA/scenes. Tables have an effort of 0.4 for free-form filters and are
otherwise the default ones. They are kept in the cache of `l3 compare`.
"""

import argparse
import time
from functools import cache

import numpy as np
from data import DATA
from scipy.stats import spearmanr

from l3.cfa import CFA
from l3.simulation import Camera, load_camera
from l3.training.design import Constraints, design
from l3.training.design.cross_spectra import gather
from l3.training.design.plot import pass_bands
from l3.training.design.screening import Screen, Screens
from l3.training.design.space import Candidate, Space
from l3.training.evaluation import compare
from l3.training.executor import executor

LUMINANCES_CD_M2 = 2, 20, 200, 2000
RIVALS = "bayer", "rgbw", "kodak-rgbw", *(f"lukac-{letter}" for letter in "abcde")
OTHER_TILES = [
    *("RG/BW", "RG/BG", "GR/RB", "GB/BR", "RGB/", "RGBW/", "RWGWBW/"),
    *("RG/GB/WG/GW", "RW/WG/BW/WG", "RWB/WGW/BWR"),
]


def trained_errors(cameras: list[Camera], score: str = "scielab", **keywords) -> np.ndarray:
    """Cameras × luminances × scenes."""
    scenes = [DATA / "scenes/cave", *sorted(DATA.glob("scenes/iset/people_*"))]
    rows = compare(cameras, scenes=scenes, methods=["l3"], **keywords).rows
    return np.reshape([row[score] for row in rows], (len(cameras), len(LUMINANCES_CD_M2), -1))


def print_rows(cameras: list[Camera], errors: np.ndarray, decimals: int) -> None:
    """Each camera's errors, and how the first one's mean compares with them."""
    print(f"| Camera | Tile | {' | '.join(map(str, LUMINANCES_CD_M2))} | Mean | Design | Its worst scene |")
    print("|---" * 9 + "|")
    for camera, own in zip(cameras, errors, strict=True):
        cells = " | ".join(f"{value:.{decimals}f}" for value in (*own.mean(axis=1), own.mean()))
        change, worst = (
            errors[0].mean() / own.mean() - 1,
            (errors[0].mean(axis=0) / own.mean(axis=0)).max() - 1,
        )
        print(f"| {camera.name} | `{camera.cfa}` | {cells} | {change:+.1%} | {worst:+.1%} |", flush=True)


@cache
def statistics():
    space = Space(load_camera("rgbw"), Constraints())
    return gather(space.basis.camera(space.start), {}, {}, None)


def screened_errors(cfa: CFA) -> list[float]:
    """The built-in `P` is the same filter as `W`."""
    space = Space(load_camera("rgbw"), Constraints(tile=cfa.shape))
    sites = tuple("RGBW".index(name.replace("P", "W")) for row in cfa.tile for name in row)
    screen = Screen(
        space, statistics(), LUMINANCES_CD_M2, {"fixed_exposure": False}, samples_per_degree=256 / 20
    )
    return Screens([screen]).scores([Candidate(sites)])[0]


def ranking(workers: int | None) -> None:
    cameras = [*map(load_camera, (*RIVALS, "quad-bayer", "x-trans"))]
    cameras += [load_camera("rgbw").replace(cfa=CFA.parse(tile)) for tile in OTHER_TILES]
    screened = np.array([screened_errors(camera.cfa) for camera in cameras])
    trained = trained_errors(cameras, workers=workers).mean(axis=2)
    print("| Tile | Screened | Trained | by luminance |\n|---|---|---|---|")
    for camera, guess, truth in zip(cameras, screened, trained, strict=True):
        print(f"| `{camera.cfa}` | {guess.mean():.2f} | {truth.mean():.2f} | {truth.round(2).tolist()} |")
    each = [spearmanr(*pair)[0] for pair in zip(screened.T, trained.T, strict=True)]
    overall = spearmanr(screened.mean(axis=1), trained.mean(axis=1))[0]
    print(f"\nSpearman {overall:.2f}; by luminance {np.round(each, 2).tolist()}")


def timed_design(*arguments, **keywords) -> Camera:
    start_s, start_cpu_s = time.perf_counter(), time.process_time()
    found = design(*arguments, cache=False, **keywords)
    print(f"{len(found.screened)} candidates in {(time.perf_counter() - start_s) / 60:.1f} minutes")
    print(f"Processor time, without other workers: {(time.process_time() - start_cpu_s) / 60:.1f} minutes\n")
    for row in found.ranking:
        print(f"{row['camera']}  {row['tile']}  {row['mean']:.4g} on the built-in scenes")
    return found.best


def colour(workers: int | None) -> None:
    best = timed_design("bayer", Constraints(tile=(4, 4), palette=list("RGBW")), workers=workers)
    cameras = [best, *map(load_camera, RIVALS)]
    print_rows(cameras, trained_errors(cameras, workers=workers), 2)


def spectra(workers: int | None) -> None:
    options = {"target": "reflectance", "workers": workers}
    best = timed_design("six-band", Constraints(centres_nm=(420, 680)), finalists=3, **options)
    print({name: (own.centre_nm, own.fwhm_nm, own.peak) for name, own in best.channels.items()}, "\n")
    cameras = [best, load_camera("six-band")]
    print_rows(cameras, trained_errors(cameras, "rmse", **options), 4)


def dim(workers: int | None) -> None:
    free_form("bayer", "scielab", 2, luminances_cd_m2=(2, 20), workers=workers)


def bright(workers: int | None) -> None:
    free_form("bayer", "scielab", 2, luminances_cd_m2=(20, 200), workers=workers)


def bands(workers: int | None) -> None:
    """Under the peak of six-band's best filter, as the others are under Bayer's."""
    free_form("six-band", "rmse", 4, LUMINANCES_CD_M2, 0.55, workers=workers, target="reflectance", effort=1)


def free_form(
    start: str, score: str, decimals: int, luminances_cd_m2, peak=None, effort=0.6, **options
) -> None:
    limits, brief = (
        Constraints(free_form=True, peak=peak),
        {"candidates": 500, "finalists": 2, "effort": effort},
    )
    best = timed_design(start, limits, luminances_cd_m2=luminances_cd_m2, **brief, **options)
    print(pass_bands(best), "\n")
    cameras = [best, load_camera(start)]
    print_rows(cameras, trained_errors(cameras, score, effort=0.4, **options), decimals)


def overhead(_) -> None:
    """Tasks that carry what a screening task does, and do nothing."""
    from distributed import LocalCluster

    space, rng, count = Space(load_camera("rgbw"), Constraints(tile=(4, 4))), np.random.default_rng(0), 200
    leaves = gather(space.basis.camera(space.start), {}, {}, "dead-leaves")
    screen = Screens([Screen(space, leaves, LUMINANCES_CD_M2, {}, samples_per_degree=25)])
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
    parts = {part.__name__: part for part in (ranking, colour, spectra, dim, bright, bands, overhead)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    for name in options.parts:
        print(f"\n## {name}\n", flush=True)
        parts[name](options.workers)


if __name__ == "__main__":
    main()
