"""Random tables that keep the invariants of a trained one, and frames to try them on."""

from dataclasses import replace

import numpy as np

from l3.cfa import CFA
from l3.graph.smoothing import STEPS, Smoothing
from l3.models.table_model import TableModel
from l3.specs import Input, Noise, Output
from l3.table.geometry import Geometry
from l3.table.quantise import quantise
from l3.table.table import Contexts, Gate, Table


def random_table(
    tile="RG/GB", patch=8, block=2, *, features=6, one_sided=0, classes=5, bands=1, cases=1, outputs=3,
    bits=12, margin=0, passes=0, seed=0,
):  # fmt: skip
    """A table, its input and its output. With `cases`, the last channels saturate early."""
    rng = np.random.default_rng(seed)
    geometry = Geometry(CFA.parse(tile), patch, block)
    masks = geometry.channel_masks.astype(float)
    phase_classes, taps, channels = masks.shape
    early = np.maximum(np.arange(channels) - channels + cases, 0)
    contexts = Contexts(np.geomspace(0.002, 0.7, bands)[:-1].astype(np.float32), early)
    means = masks / masks.sum(axis=1, keepdims=True)

    def zero_sum(weights, phase_class):
        return weights - weights @ masks[phase_class] @ means[phase_class].T

    sums = rng.uniform(0.2, 1.6, (outputs, channels)) / channels
    filters = []
    for phase_class, context in np.ndindex(phase_classes, len(contexts)):
        detail = zero_sum(rng.normal(0, 0.6 / patch, (classes, block**2, outputs, taps)), phase_class)
        filters.append(
            (detail + sums @ means[phase_class].T) * (masks[phase_class] @ contexts.usable(context))
        )
    directions = np.array(
        [zero_sum(rng.normal(size=(features, taps)), phase_class) for phase_class in range(phase_classes)]
    )
    directions[:, :1] += 0.02  # one feature sees colour
    gate = Gate(
        directions.astype(np.float32),
        rng.normal(size=(phase_classes, classes, features + 1)).astype(np.float32),
        np.geomspace(0.003, 0.05, len(contexts)).astype(np.float32),
        one_sided,
    )
    index = np.arange(phase_classes * len(contexts) * classes).reshape(phase_classes, -1, classes)
    bias = rng.normal(0, 0.001, (len(contexts), outputs)).astype(np.float32)
    table = Table(geometry, contexts, gate, index, np.concatenate(filters).astype(np.float32), bias)
    table = replace(table, smoothing=random_smoothing(rng, outputs, passes) if passes else None)
    neutral = tuple(np.where(early > 0, 2, np.linspace(0.8, 1, channels)).tolist())
    input = Input(geometry.cfa, 2**bits // 64, 2**bits - 1, neutral, margin)
    names = ("X", "Y", "Z") if outputs == 3 else tuple(f"C{number}" for number in range(outputs))
    return table, input, Output("xyz" if outputs == 3 else "curves", names, (1.0,) * outputs)


def random_smoothing(rng, outputs, passes):
    """Loose enough that random tables' results are partly alike. Grey has no tint."""
    axes = np.eye(outputs) + rng.normal(0, 0.1, (outputs, outputs))
    axes -= axes.mean(axis=1, keepdims=True)
    axes[0] = 1 / outputs
    inverse_ranges = np.geomspace(0.3, 4, STEPS) * rng.uniform(0.5, 1, (3, 1))
    chroma_gains = np.linspace(0.2, 2, STEPS).clip(max=1) * rng.uniform(0.8, 1, (outputs - 1, 1))
    parts = axes, np.linalg.inv(axes), [0.002], inverse_ranges, rng.uniform(0.3, 2, (3, passes)), chroma_gains
    return Smoothing(*(np.array(part, np.float32) for part in parts))


def random_integers(*geometry, weight_bits=16, **settings):
    return quantise(*random_table(*geometry, **settings), weight_bits=weight_bits)


def random_model(*geometry, **settings):
    table, input, output = random_table(*geometry, **settings)
    noise = Noise(shot=1e-4, read=1e-3)
    return TableModel(
        input=input, output=output, noise=noise, method="l3", table=table, validation={"mse": 1e-4}
    )


def random_codes(input, height, width, seed=0):
    """A noisy ramp from under black to over white, so that it visits every band and saturation case."""
    rng = np.random.default_rng(seed)
    level = np.geomspace(3e-4, 1.5, width) * rng.uniform(0.5, 1.2, (height, width))
    codes = input.black_level + input.span * (level + rng.normal(0, 0.001, level.shape))
    if input.margin:
        return (codes + rng.normal(0, input.margin, level.shape)).astype(np.int16)
    return codes.clip(0).astype(np.int32) if input.white_level > 65535 else codes.clip(0, 65535).astype("u2")


SHAPES = {
    "bayer": {"bits": 8, "features": 24, "classes": 32},
    "rgbw": {"tile": "RG/WB", "patch": 10, "bands": 12, "cases": 2},
    "per-pixel": {
        "patch": 9,
        "block": 1,
        "features": 21,
        "one_sided": 10,
        "classes": 7,
        "bands": 3,
        "cases": 3,
    },
    "x-trans": {"tile": "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG", "bits": 14, "bands": 2},
    "quad": {"tile": "RRGG/RRGG/GGBB/GGBB", "patch": 6, "bits": 10, "outputs": 4},
    "3x3": {"tile": "ABC/DEF/GHI", "patch": 6, "outputs": 9, "bits": 16, "bands": 16, "cases": 2},
    "1x3": {"tile": "RGB", "patch": 5, "block": 1, "outputs": 2},
    "global": {"features": 0, "classes": 1, "bands": 4},
    "signed": {"patch": 12, "bits": 8, "margin": 60},
    "mono": {"tile": "W", "patch": 1, "block": 1, "outputs": 1, "features": 0, "classes": 1, "bits": 16},
    "tall": {
        "tile": "/".join(["RGB", "GBR", "BRG", "GRB"] * 3 + ["RBG"]),
        "patch": 4,
        "outputs": 64,
        "classes": 2,
    },
    "widest": {"tile": "W", "patch": 24, "outputs": 1, "features": 3, "classes": 3},
}
SMOOTHED = {
    f"{shape}+smoothing": SHAPES[shape] | {"passes": passes}
    for shape, passes in zip(
        ("bayer", "rgbw", "per-pixel", "x-trans", "3x3", "1x3", "signed", "mono"),
        (6, 5, 3, 4, 2, 5, 1, 4),
        strict=True,
    )
}
SHAPES |= SMOOTHED
