"""A photograph of 20 stops through a 20-bit sensor that compands: python benchmarks/hdr.py [FILTER]

The score is the PSNR of log2(4 + electrons) / 18, in which every stop counts alike.
"""

import argparse
import math

import numpy as np
import OpenEXR
from data import DATA

import l3
from l3 import runtime
from l3.companding import Companding
from l3.specs import Levels, Noise
from l3.util.arrays import Array

KNEES = Companding.parse("1024:1024,4096:1792,16384:2560,65536:3072,262144:3584,1048575:4095")
BLACK, WHITE, READ_NOISE_E, BORDER = 64, 2**20 - 1, 1, 10
FULL_WELL_E = WHITE - BLACK
BAYER = l3.CFA.parse("RGGB")


def electrons() -> Array:
    image = OpenEXR.File(str(DATA / "photos/hdr/StillLife.exr")).channels()["RGBA"].pixels[..., :3]
    image = image.astype(np.float64).clip(0)
    return np.asarray((image * FULL_WELL_E / np.quantile(image, 0.9999)).clip(max=FULL_WELL_E))


def capture(ideal: Array) -> Array:
    """Linear codes, with the steps that companding leaves."""
    rng = np.random.default_rng(0)
    signal = rng.poisson(BAYER.sample(ideal)) + rng.normal(BLACK, READ_NOISE_E, ideal.shape[:2])
    linear, codes = np.transpose(KNEES.knees)
    return np.rint(np.interp(KNEES.compress(signal), codes, linear)).astype(np.int32)


def score_db(image: Array, ideal: Array) -> float:
    errors = np.log2((4 + FULL_WELL_E * image.clip(0, 1)) / (4 + ideal))[BORDER:-BORDER, BORDER:-BORDER] / 18
    return -10 * math.log10(np.mean(np.square(errors)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("filter", nargs="?", default="bayer-linear")
    ideal, noise = electrons(), Noise(1 / FULL_WELL_E, READ_NOISE_E / FULL_WELL_E)
    codes, model = capture(ideal), l3.load(parser.parse_args().filter).widened().with_noise(noise)
    own = model.input.black_level + (codes - BLACK) * (model.input.span / FULL_WELL_E)
    images = {
        "Rounded to 16 bits": lambda: model.render(own),
        "15-bit roots": lambda: runtime.render(model.integers, codes, levels=Levels(BLACK, WHITE)),
        "The same, with 3 stops of headroom": lambda: runtime.render(
            model.integers, codes, levels=Levels(BLACK, WHITE, headroom=3)
        ),
        "Floating point": lambda: model.render_floats(own),
        "`auto`": lambda: l3.load("auto").with_noise(noise).render(l3.Raw(codes, BAYER, BLACK, WHITE)),
    }
    print("| Input | PSNR (dB) |\n|---|---|")
    for name, image in images.items():
        print(f"| {name} | {score_db(image(), ideal):.2f} |", flush=True)


if __name__ == "__main__":
    main()
