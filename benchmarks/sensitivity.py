"""Whether half the quantum efficiency ever beats the whole. Exits with 1 if it does, beyond a tie.

    python benchmarks/sensitivity.py [--fixed-exposure]

Each camera renders with its shipped table, on the seven real scenes and a night street. A cell is the duller
camera's `scielab_hdr` over the other's, less 1: its mean, and in brackets the scene that favours it most.
"""

import argparse
import sys

import numpy as np
from data import DATA

import l3
from l3.develop import develop
from l3.simulation import Camera, Scene, Setup, load_camera, load_scene
from l3.simulation.formats import find_scenes
from l3.training.evaluation import Trial
from l3.training.evaluation.framing import Framing
from l3.training.evaluation.intervals import LEAST_MARGIN, paired_difference

LUMINANCES_CD_M2 = 2, 200, 500, 1000, 2000, 20000


def errors(camera: Camera, scenes: list[Scene], fixed_exposure: bool) -> np.ndarray:
    """Luminances × scenes."""
    setup, model, found = Setup(camera, fixed_exposure=fixed_exposure), l3.load(camera.name), []
    for seed, scene in enumerate(scenes):
        framing = Framing(scene, setup, setup)
        for luminance in LUMINANCES_CD_M2:
            shot = framing.shoot(luminance, seed)
            raw = l3.Raw(shot.codes, camera.cfa, setup.input.black_level, setup.input.white_level)
            found.append(Trial(shot.truth).score(develop(model, raw, skip=["checks"]).image)["scielab_hdr"])
    return np.reshape(found, (len(scenes), -1)).T


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--fixed-exposure", action="store_true")
    fixed, wins = parser.parse_args().fixed_exposure, False
    paths = [*find_scenes(DATA / "scenes/cave"), *sorted(DATA.glob("scenes/iset/people_*")), "night"]
    scenes = [load_scene(path) for path in paths]
    print("| cd/m²", *LUMINANCES_CD_M2, sep=" | ", end=" |\n")
    for full in map(load_camera, ("bayer", "rgbw")):
        half = full.replace(
            channels={name: own.replace(peak=own.peak / 2) for name, own in full.channels.items()}
        )
        cells = []
        for dull, keen in zip(*(errors(each, scenes, fixed) for each in (half, full)), strict=True):
            lead = paired_difference(dull[:, None], keen[:, None], LEAST_MARGIN * keen.mean())
            wins |= lead.mean < 0 and not lead.tie
            cells.append(f"{lead.mean / keen.mean():+.1%} ({(dull / keen).min() - 1:+.1%})")
        print(f"| `{full.name}`", *cells, sep=" | ", end=" |\n", flush=True)
    return wins


if __name__ == "__main__":
    sys.exit(main())
