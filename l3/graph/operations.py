"""Every operation of a graph, declared once. x is what it reads, and a its operand.

    responses = R · patch                       linear, and zero on a flat field
    gates     = network(log |F · patch| / σ)    a small network, which only chooses
    block     = base · patch + M · (responses × gates)

So every result is a local linear filter of the codes or their roots, and only its choice is neural. The root
makes photon noise the same at every level (Anscombe 1948), and lets a dark pixel beside a bright edge count.

A back end has one entry for each operation. So a new pointwise one takes its declaration here, and in
l3/backends a method in floats.py (enough to train with, and for ONNX), a method and a unit in integers.py,
and a code in program.py. In C, that code goes in l3_program.h with the planes that it reads and fills, and
its case in l3_neural.h, which every path compiles.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

# Signals have 16 bits and activations 7. They and deviations are planes, with numbers for each 2×2 block.
Kind = Literal["noise", "curve", "pixels", "signal", "deviation", "activation", "picture"]

HIDDEN_PEAK, GATE_PEAK = 127 / 32, 2.0
PEAKS = tuple(2.0**octave for octave in range(-4, 5))
NARROW_BITS, WIDE_BITS = 12, 15  # of roots
MAX_ROOT_CHANNELS = 4


@dataclass(frozen=True)
class Operation:
    """A layer that `sums` has x = weights · sources + bias. Any other operation has one source, or none."""

    gives: Kind
    reads: tuple[Kind, ...] = ()
    operands: tuple[Kind | None, ...] = (None,)
    sums: bool = False
    is_layer: bool = True  # the others, but for given planes, occur once and under their own name
    settings: Mapping[str, Callable[[Any], bool]] = field(default_factory=dict)  # with a test of each


def _is_share(value: float) -> bool:
    return math.isfinite(value) and 0 < value <= 1


_LINEAR: tuple[Kind, ...] = "pixels", "signal"
OPERATIONS = {
    # Inputs: the frame, with black at 0 and white at 1, and the variance of its noise.
    "mosaic": Operation("pixels", is_layer=False),
    "variance": Operation("noise", is_layer=False),
    # Further inputs, under any name: pictures, each read as a plane of channels × 2 × 2.
    "given_signal": Operation("signal", is_layer=False, settings={"peak": PEAKS.__contains__}),
    "given_activation": Operation("activation", is_layer=False),
    # The knee and the bias of roots for that noise. Wide roots also mirror the frame at its borders.
    "curve": Operation(
        "curve",
        ("noise",),
        is_layer=False,
        settings={"bits": (NARROW_BITS, WIDE_BITS).__contains__, "least_knee": _is_share},
    ),
    # sqrt(x + knee)
    "root": Operation("pixels", ("pixels",), ("curve",), is_layer=False),
    # x within ±peak
    "linear": Operation("signal", _LINEAR, sums=True, settings={"peak": PEAKS.__contains__}),
    # The noise's deviation at the level x. `least` adds to it, so that gates ignore what rounding explains.
    "noise": Operation("deviation", _LINEAR, ("noise", "curve"), sums=True, settings={"least": _is_share}),
    # log2(1 + |x| / a) / 2 − 1
    "log": Operation("activation", ("signal",), ("deviation",)),
    # x within 0..HIDDEN_PEAK, plus a if there is one
    "hidden": Operation("activation", ("activation",), (None, "activation"), sums=True),
    # a × x, with x within ±GATE_PEAK
    "gate": Operation("signal", ("activation",), ("signal",), sums=True),
    # The pixels of each block, from x as outputs × 2 × 2
    "output": Operation("picture", _LINEAR, sums=True),
    # As in smoothing.py, with three strengths for each block that say where it stops
    "smooth": Operation("picture", ("picture",), ("activation",), is_layer=False),
    # x² − knee + bias
    "square": Operation("picture", ("picture",), ("curve",), is_layer=False),
    # matrix · x
    "colour": Operation("picture", ("picture",), is_layer=False),
}


def inverse_range(strength: Any) -> Any:
    """What a strength means to smoothing."""
    return 2 ** (3 * strength - 4)
