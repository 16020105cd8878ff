"""Frames of up to 24 bits keep their shadows, on every path."""

import ctypes
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_filters import FILTERS, random_filter

import l3
from l3 import L3Error, runtime
from l3.cfa import inward
from l3.levelling import codes_for
from l3.runtime import native
from l3.specs import Levels, Noise

BAYER = l3.CFA.parse("RGGB")
SENSOR = Noise(2**-20, 2**-20)


@cache
def shipped():
    return l3.load("bayer-linear").widened()


@cache
def random_integers(name):
    return random_filter(**FILTERS[name]).integers


@given(
    st.sampled_from(["wide", "wide+smoothing"]),
    st.integers(1, 24),
    st.integers(-8, 4),
    st.sampled_from(["uint16", "int32", "float32"]),
    st.sampled_from(["uint16", "float32", "planes32"]),
    st.integers(0, 999),
)
def test_any_levels_give_the_bits_of_the_reference(name, bits, headroom, kind, dtype, seed):
    integers, rng = random_integers(name), np.random.default_rng(seed)
    levels = Levels(2**bits // 20, 2**bits, tuple(2 ** rng.uniform(-4, 8 if seed % 2 else 2, 3)), headroom)
    shares = 2 ** rng.uniform(-26, 6, (7, 150)) * rng.choice([1, 1, 1, -1], (7, 150))
    codes = shares if kind == "float32" else (shares * 2**bits).clip(np.iinfo(kind).min, np.iinfo(kind).max)
    options = {
        "levels": levels,
        "dtype": dtype,
        "noise": Noise(*2 ** rng.uniform(-25, 0, 2)),
        "origin": (1, seed),
    }
    wanted = integers.render(codes.astype(kind), **options)
    for path in runtime.paths():
        assert np.array_equal(runtime.render(integers, codes.astype(kind), path=path, **options), wanted)


@pytest.mark.parametrize("headroom", [0, 3])
@pytest.mark.parametrize("stops", [2, 13])
def test_grey_beside_a_lamp_keeps_its_level(stops, headroom):
    rng, electrons = np.random.default_rng(0), np.full((96, 128), 2.0 ** (20 - stops))
    electrons[:, :32] = 2 ** (20 + headroom) * 0.9
    codes = np.rint(rng.poisson(electrons) + rng.normal(0, 1, electrons.shape)).astype(np.int32)
    levels = Levels(0, 2**20, headroom=headroom)
    image = runtime.render(shipped().integers, codes, levels=levels, noise=SENSOR)
    np.testing.assert_allclose(image[:, 48:].mean((0, 1)), 2.0**-stops, rtol=0.03)
    np.testing.assert_allclose(image[:, :16].mean((0, 1)), 0.9 * 2**headroom, rtol=0.01)


@pytest.mark.parametrize("noise", [Noise(0, 0), Noise(1e-2, 1e-2)])
def test_black_gives_black(noise):
    black = l3.Raw(np.full((32, 32), 256, np.uint16), BAYER, 256, 4095)
    assert not shipped().with_noise(noise).render(black).any()


def test_the_borders_of_a_dim_wall_are_as_clean_as_a_mean_of_64_pixels():
    codes = np.random.default_rng(0).normal(400, 20, (200, 200)).round().astype(np.int32)
    image = runtime.render(shipped().integers, codes, levels=Levels(0, 40000), noise=Noise(1 / 40000, 1e-5))
    errors = np.square(image * 100 - 1)
    rim = np.concatenate([errors[0], errors[-1], errors[:, 0], errors[:, -1]])
    assert np.sqrt(rim.mean()) < 20 / 400 / 8


def test_bayer_is_mirrored_about_its_outermost_pixels():
    assert (
        inward(np.arange(-4, 13), 9, 2, mirror=True).tolist() == np.pad(np.arange(9), 4, "reflect").tolist()
    )


@pytest.mark.parametrize("name", ["bayer", "bayer-srgb-neural-fast"])
def test_any_other_model_rounds_wide_codes_to_its_own(name):
    integers, rng = (model := l3.load(name)).integers, np.random.default_rng(0)
    codes = rng.integers(0, model.input.white_level + 1, (12, 140))
    shares = (codes + rng.uniform(-0.45, 0.45, codes.shape) - model.input.black_level) / model.input.span
    for frame in shares, np.rint(shares * 2**24).astype(np.int32):
        planes = runtime.render(integers, frame, levels=Levels(), dtype="planes32")
        assert np.array_equal(planes, integers.render(codes, dtype="planes32"))


def test_companded_codes_give_what_their_linear_ones_do():
    knees, lookup = np.array([[0, 0], [2048, 2048], [2**24, 4095]], np.int32), np.zeros(4096, np.int32)
    arguments = lookup.ctypes, ctypes.c_size_t(4096), knees.ctypes, ctypes.c_size_t(3)
    assert native.library().l3_wide_expansion(*arguments) == 0
    np.testing.assert_allclose(lookup, np.interp(np.arange(4096), knees[:, 1], knees[:, 0]), atol=0.5, rtol=0)
    integers, image = shipped().integers, np.empty((8, 40, 3), np.float32)
    codes = np.random.default_rng(0).integers(0, 4096, (8, 40), np.uint16)
    format = runtime.format_of(integers, codes.shape, (0, 0), "float32", None)
    format.wide_expansion, format.expansion_entries = lookup.ctypes.data, len(lookup)
    format.levels = ctypes.pointer(native.Levels(64, 2**24, None))
    (statistics,) = runtime.fill(integers, format, codes, image, count=True, threads=1)
    assert np.array_equal(image, runtime.render(integers, lookup[codes], levels=Levels(64)))
    assert sum(statistics.sums) == lookup[codes].sum() and sum(statistics.histogram) == codes.size
    knees[2, 0] += 1
    assert native.library().l3_wide_expansion(*arguments) != 0


@pytest.mark.parametrize(
    "levels", [Levels(0, 2**24 + 1), Levels(9, 9), Levels(headroom=5), Levels(gains=(1, 2))]
)
def test_impossible_levels_are_refused(levels):
    with pytest.raises(L3Error, match=r"out of range|do not fit"):
        runtime.render(shipped().integers, np.zeros((4, 4), np.int32), levels=levels)


@pytest.mark.parametrize("name", ["bayer", "rgbw"])
def test_a_sensors_white_is_white_in_8_bits(name):
    integers = l3.load(name).integers
    codes = np.full((16, 16), integers.input.white_level, np.uint16)
    assert runtime.render(integers, codes, dtype="srgb8").min() == 255


def test_a_model_of_20_bits_takes_a_frame_as_it_takes_its_codes():
    model = random_filter(**FILTERS["wide+smoothing"])
    codes = np.random.default_rng(0).integers(0, 2**20, (12, 20), np.uint32)
    raw = l3.Raw(codes, BAYER, model.input.black_level, model.input.white_level)
    assert np.array_equal(codes_for(raw, model.input)[0], codes)
    assert np.array_equal(model.render(raw), model.render(codes))
