"""How large a neural filter is at each preset, and how long it trains."""

import math
from dataclasses import dataclass

from l3.training.data.dataset import Examples
from l3.training.neural.architecture import Size
from l3.training.settings import PRESETS, Settings


@dataclass(frozen=True)
class Plan:
    size: Size
    steps: int
    rate: float
    passes: int = 0  # of smoothing
    crops: int = 16  # in a batch
    side: int = 36  # of a crop, less its border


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
    Plan(Size(16, 16, 8, 6, 4, later_stages=1, state=8), 16_000, 0.008, passes=4, crops=8, side=52),
    Plan(Size(24, 16, 8, 6, 4, later_stages=1), 20_000, 0.006, passes=5, crops=6, side=68),
    _FOR_SENSORS[-1],
)
_HEAD_START_SHARE = 0.25  # of the steps and of the rate


def plan_for(examples: Examples, settings: Settings, *, head_start: bool) -> Plan:
    """With a head start, the size is that of the shipped filters, and the preset sets only the steps."""
    number = PRESETS.index(settings.preset)
    plan, smoothed = (_FOR_SENSORS if examples.linear else _FOR_PHOTOGRAPHS)[number], _FOR_SENSORS[number]
    if examples.any_camera:
        plan = smoothed = _FOR_ANY_CAMERA[number]
    share = _HEAD_START_SHARE if head_start else 1
    shape = (_FOR_SENSORS[-1] if head_start else smoothed) if settings.smooth else _FOR_PHOTOGRAPHS[number]
    return Plan(
        (_FOR_SENSORS[-1] if head_start else plan).size.covering(examples.input.cfa),
        math.ceil(plan.steps * settings.effort * share),
        plan.rate * share,
        shape.passes,
        shape.crops,
        max(shape.side, 2 * math.lcm(2, *examples.input.cfa.shape)),
    )
