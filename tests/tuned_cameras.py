"""Models with tunings that give every stage of a camera some work, and frames for them."""

from dataclasses import replace

import numpy as np
from random_filters import random_filter
from random_tables import SHAPES, random_model

import l3
from l3.companding import Companding
from l3.tuning import ByLight, Look, Tuning

LIGHTS = 2800, 6500
KNEES = Companding.parse("1024:1024,16384:2560,1048575:4095")


def tuned(model, cfa=None, **changes):
    """With shading, listed defects, two lights and a look."""
    cfa, rng = cfa or model.input.cfa, np.random.default_rng(0)
    count = len(cfa.channels)
    tuning = Tuning(
        cfa,
        12,
        64,
        4095,
        defects=np.array([(0, 0), *((y, 5) for y in range(9)), (3, 6)]),
        neutrals=ByLight(LIGHTS, rng.uniform(0.4, 1, (2, count))),
        matrices=ByLight(LIGHTS, np.eye(3, count) + rng.normal(0, 0.15, (2, 3, count))),
        shading=ByLight(LIGHTS, rng.uniform(1, 1.6, (2, count, 3, 4))),
        noise=((1.0, l3.Noise(2e-4, 1e-3)), (8.0, l3.Noise(2e-3, 4e-3))),
        look=Look(local_tone=0.8, sharpening=1, curve=(0, 0.2, 0.55, 0.85, 1)),
    )
    return replace(model, tuning=replace(tuning, **changes))


def hdr_camera():
    """A 20-bit sensor that compands, whose frames start elsewhere in the filter's tile."""
    return tuned(
        l3.load("bayer-linear"), l3.CFA.parse("GBRG"), companding=KNEES, white_level=KNEES.linear_white
    )


def with_infrared(model):
    """The model with an infrared output, which it clips far under the sensor's white."""
    input, channels = replace(model.input, neutral=(1, 1, 1, 0.1)), model.input.cfa.channels
    return replace(model, input=input, output=replace(model.output, space="camera", channels=channels))


def small_cameras():
    """Tables and filters of many tiles, which are quick under sanitizers and emulators."""
    wide = {"patch": 4, "width": 3, "wide": True}
    return [
        tuned(random_filter(**wide, passes=1), companding=KNEES, white_level=KNEES.linear_white),
        tuned(random_filter("GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG", **wide)),
        tuned(random_filter("RRGG/RRGG/GGBB/GGBB", **wide), shading=None),
        tuned(with_infrared(random_filter("R G/IR B", **wide, outputs=4))),
        tuned(random_filter("RG/WB", **wide, outputs=4)),
        tuned(random_model(patch=4, classes=2)),
        tuned(random_model(**SHAPES["3x3"] | {"bands": 1})),
        tuned(random_model(**SHAPES["mono"])),
    ]


def video(height=72, width=150):
    """Three frames of 12-bit codes: patches up to blown, with hot pixels, in a light that changes."""
    rng = np.random.default_rng(1)
    patches = np.kron(np.exp(rng.uniform(3, 9, (height // 12, width // 15))), np.ones((12, 15)))
    colour = np.tile([[1, 0.6], [0.5, 1]], (height // 2, width // 2))
    codes = 64 + rng.poisson(patches * colour * np.array([1, 0.3, 0.25])[:, None, None])
    codes[:, 5::17, 7::23] = 4095
    return codes.clip(0, 4095).astype(np.uint16)
