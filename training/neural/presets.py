"""How large a neural filter is at each preset, and how long it trains."""

import math
from dataclasses import dataclass, replace

from l3.training.data.dataset import Examples
from l3.training.neural.architecture import Size
from l3.training.neural.fusion import Fusion
from l3.training.neural.head_start import HeadStart
from l3.training.settings import PRESETS, Settings


@dataclass(frozen=True)
class Plan:
    size: Size
    steps: int
    rate: float
    passes: int = 0  # of smoothing
    crops: int = 16  # in a batch
    side: int = 36  # of a crop, less its border
    rim: int = 2  # pixels at its edges that are not scored


# By preset: fast, balanced, best.
_FOR_PHOTOGRAPHS = (
    Plan(Size(20, 8, 6, 6, 4), 10_000, 0.01),
    Plan(Size(12, 12, 8, 4, 4, later_stages=1, state=8), 12_000, 0.008),
    Plan(Size(48, 20, 8, 6, 6, later_stages=3, state=16), 32_000, 0.004),
)
# Smoothing reaches far, so its crops are large.
_FOR_SENSORS = (
    Plan(Size(16, 12, 8, 4, 4), 2_500, 0.01, passes=4, crops=8, side=48),
    Plan(Size(24, 16, 8, 6, 4, later_stages=1), 4_000, 0.008, passes=5, crops=5, side=80),
    Plan(Size(32, 20, 8, 6, 6, later_stages=2, state=16), 25_000, 0.005, passes=5, crops=6, side=68),
)
# A filter for any camera has more to learn than one for a known sensor.
_FOR_ANY_CAMERA = (
    Plan(Size(20, 16, 8, 6, 4, later_stages=1, state=8), 16_000, 0.008, passes=5, crops=6, side=64),
    Plan(Size(24, 16, 8, 6, 4, later_stages=1), 20_000, 0.006, passes=5, crops=6, side=68),
    _FOR_SENSORS[-1],
)
# A step has three frames. Time does much of smoothing's work, so the fastest has none.
_FOR_SEQUENCES = (
    Plan(Size(16, 12, 8, 6, 6, fusion=Fusion()), 10_000, 0.007, crops=8, side=48, rim=4),
    Plan(Size(16, 16, 8, 6, 6, fusion=Fusion()), 6_000, 0.007, passes=4, crops=5, side=60, rim=4),
    Plan(replace(_FOR_SENSORS[-1].size, fusion=Fusion(cleanings=(20, 20))), 20_000, 0.005, 5, 5, 64, rim=4),
)
_HEAD_START_SHARE = 0.25  # of the steps and of the rate


def plan_for(examples: Examples, settings: Settings, start: HeadStart | None) -> Plan:
    """A filter with a head start keeps that one's size, and the preset sets only the steps."""
    number, cfa = PRESETS.index(settings.preset), examples.input.cfa
    if settings.temporal:
        return _plan_for_sequences(examples, settings, start)
    smoothed = _FOR_ANY_CAMERA if examples.any_camera else _FOR_SENSORS
    plan, shape = (smoothed if examples.linear else _FOR_PHOTOGRAPHS)[number], smoothed[number]
    if start:
        shape = replace(smoothed[-1], passes=start.passes)
    if not (settings.smooth and shape.passes):
        shape = _FOR_PHOTOGRAPHS[number]
    share = _HEAD_START_SHARE if start and start.whole else 1
    return Plan(
        start.size if start else plan.size.covering(cfa),
        math.ceil(plan.steps * settings.effort * share),
        plan.rate * share,
        shape.passes,
        shape.crops,
        max(shape.side, 2 * math.lcm(2, *cfa.shape)),
    )


def _plan_for_sequences(examples: Examples, settings: Settings, start: HeadStart | None) -> Plan:
    plan, cfa = _FOR_SEQUENCES[PRESETS.index(settings.preset)], examples.input.cfa
    size = (
        replace(start.size, fusion=start.size.fusion or plan.size.fusion)
        if start
        else plan.size.covering(cfa)
    )
    share = _HEAD_START_SHARE if start and start.whole else 1
    return replace(
        plan,
        size=size,
        steps=math.ceil(plan.steps * settings.effort * share),
        rate=plan.rate * (share if start and start.size.fusion else 1),
        passes=(start.passes if start else plan.passes) if settings.smooth and examples.linear else 0,
        side=max(plan.side, 3 * math.lcm(2, *cfa.shape)),
    )
