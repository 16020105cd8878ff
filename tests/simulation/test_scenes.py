from itertools import islice

import numpy as np
import pytest

from l3.errors import L3Error
from l3.simulation import Setup, Spectra, load_scene, scene_names, training_scenes
from l3.simulation.scenes.materials import basis, coefficients, materials, to_linear_srgb
from l3.simulation.scenes.spectral_upsampling import lift
from l3.simulation.spectral.reference_data import colour_checker


@pytest.mark.parametrize("name", scene_names())
@pytest.mark.parametrize("size", [(1, 1), (3, 50), (61, 47)])
def test_built_in_scenes_are_physical_at_any_size(name, size):
    scene = load_scene(name, size=size)
    cube = scene.cube()
    assert cube.shape[:2] == size
    assert scene.wavelengths_nm[0] <= 400 and scene.wavelengths_nm[-1] >= 1000
    assert cube.min() > -0.03 and cube.max() > 0
    assert np.array_equal(cube, load_scene(name, size=size).cube())


@pytest.mark.parametrize("name", ["text", "dead-leaves", "colour-chart", "still-life", "highlights"])
def test_a_seed_varies_a_scene(name):
    first, second = (load_scene(f"{name}:{seed}", size=(48, 64)) for seed in (1, 2))
    assert not np.allclose(first.cube(), second.cube())
    assert first.name != second.name


def test_bad_names_and_sizes_are_refused():
    with pytest.raises(L3Error, match="Did you mean 'uniform'"):
        load_scene("unifrom")
    for size in (0, 4), (100_000, 100_000):
        with pytest.raises(L3Error, match="Choose a size"):
            load_scene("uniform", size=size)


def test_training_scenes_repeat_with_their_seed_and_hold_no_chart():
    one, again, other = (list(islice(training_scenes(seed), 2)) for seed in (0, 0, 1))
    for scene, same, different in zip(one, again, other, strict=True):
        assert np.array_equal(scene.data, same.data)
        assert not np.allclose(scene.data, different.data)
        assert scene.name not in scene_names()
    leaves = one[1]
    assert not np.allclose(leaves.data, load_scene("dead-leaves", size=(leaves.height, leaves.width)).data)
    checker = colour_checker()
    known = materials().resample(checker.wavelengths_nm).values
    assert np.abs(known[:, None] - checker.values).max(axis=2).min() > 0.005


def test_the_basis_holds_the_materials():
    values = materials().values
    assert values.min() >= 0 and values.max() <= 1.05
    assert np.sqrt(np.mean((coefficients(values) @ basis() - values) ** 2)) < 0.005


def test_lifting_keeps_colours_and_varies_spectra():
    colours = np.random.default_rng(0).random((20, 20, 3)) ** 2
    colours[0, :5] = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1)]
    one, two = lift(colours, "a", 1), lift(colours, "b", 2)
    assert np.allclose(one.project(to_linear_srgb()), colours, atol=1e-5)
    assert np.allclose(two.project(to_linear_srgb()), colours, atol=1e-5)
    assert one.cube().min() > -0.05
    assert 0.005 < np.abs(one.cube() - two.cube())[..., 2:33].mean() < 0.06


def test_lifted_chart_colours_come_near_their_measured_spectra():
    measured = colour_checker().resample(materials().wavelengths_nm, hold=True).values
    lifted = lift((measured @ to_linear_srgb())[None]).cube()[0]
    assert np.sqrt(np.mean((lifted - measured)[:, 2:33] ** 2, axis=1)).mean() < 0.04


def test_a_lifted_photograph_is_seen_in_its_own_colours():
    exposure = Setup("bayer", target="linear-srgb").expose(lift(np.tile([0.5, 0.2, 0.1], (8, 8, 1))))
    assert np.allclose(exposure.ideal / exposure.white, [0.5, 0.2, 0.1], atol=1e-3)


def test_spectra_resample_select_and_refuse():
    spectra = Spectra([400, 500, 700], [[0, 1, 0.5], [1, 1, 1]], ("a", "B"))
    assert spectra.select("A").resample([300, 450, 600, 800]).values.tolist() == [[0, 0.5, 0.75, 0]]
    assert spectra.select("a").resample([800], hold=True).values.item() == 0.5
    with pytest.raises(L3Error, match="no curve 'c'"):
        spectra.select("c")
    with pytest.raises(L3Error, match="rising order"):
        Spectra([500, 400], [1, 1])


def test_a_lifted_surface_reflects_no_more_infrared_than_falls_on_it():
    scene = load_scene("still-life", size=(48, 64))
    visible, infrared = (scene.cube()[..., own].max(axis=2) for own in (np.s_[:29], np.s_[32:]))
    assert (infrared < 1.05 * np.maximum(visible, 1)).all()  # a glint passes 1 at every wavelength
    assert (infrared > 2 * visible).mean() > 0.05  # and dark dyes are still light there
