"""`--chart` on each sample frame of a chart, beside the file's own matrix, and on a simulated RGB-IR sensor.

python benchmarks/chart.py [--drawings DIR]
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np
from data import DATA
from scipy import optimize

from l3 import Raw, read_raw, write_raw
from l3.colour import SRGB_TO_XYZ
from l3.simulation import Camera, Setup, load_camera, load_scene, training_scenes
from l3.simulation.scenes.charts import chart_patches
from l3.training import Like, train
from l3.training.data.chart_detection import Planes
from l3.training.data.chart_fit import ChartFit, colour_errors, fit_chart
from l3.training.data.chart_report import draw_chart
from l3.training.evaluation.metrics import delta_e_2000
from l3.util.arrays import Array

FRAMES = "CRW_0304.CRW", "CRW_0305.CRW", "CRW_0313.CRW", "colorchart.dng", "P003911.KDC"
WHITE_LEVEL = 0.7  # of the simulated chart's exposure


def own_matrix(raw: Raw, fit: ChartFit, free_balance: bool) -> float:
    """The mean ΔE2000 by the file's matrix in the evened light, at the best exposure or channel gains."""
    mixes = raw.xyz_to_camera @ SRGB_TO_XYZ
    to_srgb = np.linalg.pinv(mixes / mixes.sum(axis=1, keepdims=True))
    patches = fit.patches / fit.light[:, None] / raw.neutral

    def error(log_gains: Array) -> float:
        return float(colour_errors(patches * np.exp(log_gains) @ to_srgb.T)[fit.used].mean())

    start = np.log(raw.neutral / fit.neutral)
    return float(optimize.minimize(error, start if free_balance else start[1:2], method="Nelder-Mead").fun)


def real_frames(drawings: Path | None) -> None:
    print("| Frame | Patches | Held out: mean | worst | File's matrix: as shot | best balance |")
    print("|---" * 6 + "|")
    for name in FRAMES:
        planes = Planes.of(raw := read_raw(DATA / "raw" / name))
        fit = fit_chart(planes)
        theirs = " | ".join(f"{own_matrix(raw, fit, free):.2f}" for free in (False, True))
        print(
            f"| `{name}` | {fit.used.sum()} | {fit.mean_error:.2f} | {np.nanmax(fit.errors):.1f} | {theirs} |"
        )
        if drawings:
            draw_chart(drawings / f"{name}.png", fit, planes)


def infrared(label: str, camera: Camera) -> None:
    """The first chart is the ColorChecker. The others hold materials that the fit has not seen."""
    setup, captures = Setup(camera, illuminant="A"), []
    for seed in range(4):
        scene = load_scene("colour-chart", size=(512, 768), seed=seed)
        captures.append(setup.capture(scene, WHITE_LEVEL / setup.expose(scene, 1).white[1]))
    scenes, first = list(itertools.islice(training_scenes(), 12)), captures[0].raw
    described = {"cfa": first.cfa, "black_level": first.black_level, "white_level": first.white_level}
    cells = []
    for chart in False, True:
        with tempfile.TemporaryDirectory() as folder:
            write_raw(path := Path(folder, "chart.npy"), first)
            examples = Like(path, scenes, chart=chart, progress=False, **described)
        model, errors = train(examples, effort=0.1, progress=False), []
        for capture in captures:
            ideal, ours = (
                np.array([image[patch].mean(axis=(0, 1)) for patch in chart_patches(image.shape[:2])])
                for image in (capture.ideal, model.render(capture.raw))
            )
            if not errors:  # the exposure comes from the ColorChecker's greys
                gain = ideal[18:, 1].sum() / ours[18:, 1].sum()
            errors.append(delta_e_2000(ideal, gain * ours, capture.white).mean())
        cells.append(f"{errors[0]:.1f} / {np.mean(errors[1:]):.1f}")
    print(f"| {label} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--drawings", type=Path, help="a folder for drawings of what was found")
    real_frames(parser.parse_args().drawings)
    print("\n| ColorChecker / 72 other materials | `--like` | `--like --chart` |", "|---" * 3 + "|", sep="\n")
    infrared("With a dual-band filter", load_camera("rgb-ir-dual-band"))
    infrared("With no filter", load_camera("rgb-ir"))


if __name__ == "__main__":
    main()
