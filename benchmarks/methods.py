"""The methods and the basic pipeline on real scenes, trained on the built-in ones alone.

    python benchmarks/methods.py DIR [CAMERA...] [--methods l3 neural]

Models are kept in DIR as CAMERA-METHOD.l3, and only missing ones are trained. The camera `sharp` is `bayer`
with an f/1.8 lens and 3 µm pixels. The last columns compare the last two methods: on the seven
scenes, and on each of two more that have large bluish surfaces.
"""

import argparse
from pathlib import Path

import numpy as np
from data import DATA

import l3
from l3.simulation import Camera, Setup, load_camera, load_scene
from l3.training import Simulated, train
from l3.training.evaluation import Trial, basic

SCENES = DATA / "scenes"
LUMINANCES_CD_M2 = 2, 20, 200, 2000
BLUISH = "piano3d", "Feng_Office-hdrs"


def camera_of(name: str) -> Camera:
    return load_camera("bayer").replace(f_number=1.8, pixel_um=3.0) if name == "sharp" else load_camera(name)


def models(name: str, methods: list[str], folder: Path) -> list[l3.Model]:
    paths, examples = {method: folder / f"{name}-{method}.l3" for method in methods}, None
    for method, path in paths.items():
        if not path.exists():
            examples = examples or Simulated(camera_of(name))
            train(examples, method=method).save(path)
    return [l3.load(path) for path in paths.values()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cameras", nargs="*", default=["bayer", "rgbw", "quad-bayer", "rgb-ir", "sharp"])
    parser.add_argument("--methods", nargs="+", default=["global", "thesis", "l3", "neural"])
    arguments = parser.parse_args()
    methods = arguments.methods
    scenes = [load_scene(path) for path in sorted([*SCENES.glob("cave/*"), *SCENES.glob("iset/people_*")])]
    count, columns = len(scenes), ["Camera", "cd/m²", "basic", *methods, "Change", *BLUISH]
    scenes += [load_scene(SCENES / "iset" / f"{name}.mat") for name in BLUISH]
    print(f"S-CIELAB over {count} scenes, mean (worst) / mean SNR in dB\n")
    print(f"| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for name in arguments.cameras:
        setup = Setup(camera_of(name))
        pipelines = [basic(setup), *models(name, methods, arguments.folder)]
        for luminance in LUMINANCES_CD_M2:
            scores = np.empty((len(pipelines), 2, len(scenes)))
            for number, scene in enumerate(scenes):
                trial = Trial(setup.capture(scene, luminance, seed=number))
                for own, pipeline in zip(scores, pipelines, strict=True):
                    score = trial.score(pipeline.render(trial.capture.raw.codes))
                    own[:, number] = score["scielab"], score["snr_db"]
            usual, bluish = np.split(scores, [count], axis=2)
            cells = [f"{error.mean():.2f} ({error.max():.1f}) / {snr.mean():.1f}" for error, snr in usual]
            ratios = usual[-1, 0].mean() / usual[-2, 0].mean(), *bluish[-1, 0] / bluish[-2, 0]
            cells += [f"{ratio - 1:+.1%}" for ratio in ratios]
            print(f"| {name} | {luminance} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
