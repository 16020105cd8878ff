"""Smoothing against closed forms, and its integers against its floats."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from random_tables import SMOOTHED, random_codes, random_model, random_smoothing

import l3
from l3 import L3Error, runtime
from l3.backends.integer_smoothing import IntegerSmoothing
from l3.graph.smoothing import STEPS, Smoothing
from l3.models import file_format
from l3.simulation import Spectra, load_scene
from l3.specs import Output
from l3.training import Simulated, train

RNG = np.random.default_rng


def plain(precision, passes=3):
    """Luminance is the first output, and the only tint the second less the first."""
    axes, inverse = np.array([[1.0, 0], [-1, 1]]), np.array([[1.0, 0], [1, 1]])
    inverse_ranges = np.full((3, STEPS), precision)
    return Smoothing(
        axes, inverse, np.array([1e-3]), inverse_ranges, np.ones((3, passes)), np.ones((1, STEPS))
    )


def test_with_nothing_to_stop_it_each_pass_is_a_box_of_three():
    image = np.full((2, 31, 31), 0.2)
    image[1, 15, 15] += 0.01
    kernel = np.convolve(np.convolve([1, 1, 1], [1, 0, 1, 0, 1]), [1, 0, 0, 0, 1, 0, 0, 0, 1]) / 27
    smoothed = plain(1e-9).apply(image, 1)
    np.testing.assert_allclose(smoothed[1] - 0.2, 0.01 * np.pad(np.outer(kernel, kernel), 8), atol=1e-9)
    np.testing.assert_allclose(smoothed[0], 0.2)


def test_noise_goes_and_an_edge_stays():
    step = np.where(np.arange(128) < 64, 0.1, 0.4) * np.ones((2, 128, 1))
    noise = RNG(0).normal(0, 1e-3, step.shape)
    left = plain(3.0).apply(step + noise, 1) - step
    assert left.std() < 0.15 * noise.std() and np.abs(left[..., 62:66]).max() < 1e-3


def test_shading_keeps_a_colour_where_an_average_of_differences_would_not():
    image = np.array([1, 0.3])[:, None, None] * RNG(0).uniform(0.2, 0.8, (32, 32))
    smoothing = plain(1e-9)
    smoothing.inverse_ranges[0] = 1e9  # leaves the luminance alone
    np.testing.assert_allclose(smoothing.apply(image, 2), image, rtol=0.01)


def test_torch_computes_what_numpy_does():
    smoothing, images = (
        random_smoothing(RNG(0), 3, 4),
        RNG(1).uniform(0, 0.3, (3, 2, 24, 20)).astype(np.float32),
    )
    tensors = Smoothing(*map(torch.from_numpy, vars(smoothing).values()))
    np.testing.assert_allclose(
        tensors.apply(torch.from_numpy(images), 2, torch), smoothing.apply(images, 2), atol=1e-4
    )


@pytest.mark.parametrize(("offset", "scale"), [(0, 65535), (1.5, 20000)])
@pytest.mark.parametrize("level", [0.001, 0.03, 0.8])
def test_the_integers_follow_the_floats_without_bias(level, offset, scale):
    smoothing, output = (
        random_smoothing(RNG(0), 3, 5),
        Output("curves", tuple("abc"), (1, 1, 1), offset, scale),
    )
    smoothing = replace(smoothing, chroma_gains=np.full((2, STEPS), 0.7, np.float32))
    results = np.rint((level * RNG(1).normal([1, 0.8, 0.6], 0.1, (64, 64, 3)) + offset) * scale)
    wanted = smoothing.apply(np.moveaxis(results / scale - offset, 2, 0), 2)
    found = IntegerSmoothing.of(smoothing, output).apply(results.astype(np.int64), 2)
    errors = found - (np.moveaxis(wanted, 0, 2) + offset) * scale
    assert np.abs(errors).max() < 1.5 + 0.002 * level * scale
    assert np.abs(errors.mean(axis=(0, 1))).max() < 0.2 + 0.0003 * level * scale


@pytest.mark.parametrize("shape", SMOOTHED)
def test_wild_results_wrap_nowhere(shape):
    """The reference adds in 64 bits, so a wrap would show."""
    model = random_model(**SMOOTHED[shape])
    table = replace(model.table, filters=model.table.filters * 20)
    integers = replace(model, table=table).integers
    codes = RNG(0).choice([0, model.input.white_level], (26, 70)).astype(np.uint16)
    for path in runtime.paths():
        assert np.array_equal(runtime.render(integers, codes, path=path), integers.render(codes))


def test_smoothing_for_the_most_outputs_fits_the_integers():
    wavelengths_nm = np.arange(400, 701, 2.0)
    curves = Spectra(
        wavelengths_nm, np.exp(-(((wavelengths_nm - np.linspace(410, 690, 64)[:, None]) / 15) ** 2))
    )
    examples = Simulated("bayer", [load_scene("dead-leaves", size=(64, 64))], target=curves, progress=False)
    model = train(examples, method="global", patch=2, smooth=True, effort=0.0002, progress=False)
    assert model.integers.headroom_bits()["smoothing"] > 0


def test_a_model_file_keeps_its_smoothing_and_refuses_a_broken_one(tmp_path):
    model, path = random_model(passes=2), tmp_path / "model.l3"
    model.save(path)
    codes = random_codes(model.input, 20, 30).clip(max=model.input.white_level)
    assert np.array_equal(l3.load(path).render(codes), model.render(codes))
    assert l3.load(path).info()["table"]["smoothing_passes"] == 2
    file_format.write(
        path, model.header(), model.tensors() | {"smoothing.paces": np.ones((3, 9), np.float32)}
    )
    with pytest.raises(L3Error, match="smoothing is out of range"):
        l3.load(path)
