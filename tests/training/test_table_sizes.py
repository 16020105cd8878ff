"""The sizes that presets give a table."""

import math

import pytest

from l3 import CFA, L3Error
from l3.specs import Input, Noise, Output
from l3.training.data.dataset import Examples
from l3.training.settings import Settings
from l3.training.table.colour_matrices import plan_contexts
from l3.training.table.sizing import geometry_of, sized


class Bands(Examples):
    """A tile in which every channel differs, with an output for each channel."""

    def __init__(self, side, neutral=None):
        cfa = CFA(tuple(tuple(f"B{side * y + x}" for x in range(side)) for y in range(side)))
        ones = (1.0,) * side**2
        self.input, self.output = Input(cfa, 0, 65535, neutral or ones), Output("camera", cfa.channels, ones)
        self.noise, self.recipe = Noise(1e-5, 1e-5), {}  # so little noise that there are the most level bands

    def draw(self, rng, count, side, held_out=False):
        raise AssertionError("sizes do not depend on the pixels")


def size(examples, method="l3", preset="fast", **given):
    return sized(Settings.of(method, preset, **given), examples, given)


def test_what_the_caller_gives_stays():
    chosen = size(Bands(5), block=2, features=3, classes=5)
    assert (chosen.patch, chosen.block, chosen.features, chosen.classes) == (8, 2, 3, 5)
    assert size(Bands(5), patch=6).block == 2
    with pytest.raises(L3Error, match="misses some channels"):
        size(Bands(5), patch=4)
    with pytest.raises(L3Error, match="too much memory"):
        size(Bands(5), classes=500)


@pytest.mark.parametrize("neutral", [None, (1.0,) * 22 + (2.0, 4.0, 8.0)], ids=["one case", "four cases"])
@pytest.mark.parametrize("method", ["l3", "thesis", "global"])
def test_the_fast_filters_for_25_channels_fit_in_18_mb(method, neutral):
    examples = Bands(5, neutral)
    chosen = size(examples, method)
    geometry, classes = geometry_of(examples, chosen), 2 if method == "thesis" else chosen.classes
    shape = (
        geometry.phase_classes,
        len(plan_contexts(examples)),
        classes,
        geometry.block**2,
        25,
        geometry.taps,
    )
    assert 4 * math.prod(shape) <= 18e6
    assert classes > 1 or method == "global"
