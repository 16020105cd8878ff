"""What every model does, whatever its tile and its method. Each model is trained once for all the checks."""

from functools import cache

import numpy as np
import pytest

import l3
from l3.simulation import camera_names, load_camera, load_scene, read_out
from l3.training import Simulated, train

ODD_TILES = {"3x3": "RGB/GBR/BRG", "1x3": "RGB"}
QUICK = {
    "global": {"effort": 0.006, "patch": 6},
    "thesis": {"effort": 0.004, "patch": 6, "tree_height": 1},
    "l3": {"effort": 0.0004, "preset": "fast", "patch": 6, "features": 4, "classes": 4},
    "neural": {"effort": 0.001, "preset": "fast"},
}
CASES = [
    pytest.param((name, method), id=f"{name}-{method}", marks=pytest.mark.xdist_group(f"conformance-{name}"))
    for name in (*camera_names(), *ODD_TILES)
    for method in QUICK
]


@cache
def scene():
    return load_scene("dead-leaves", size=(96, 96))


@cache
def examples_of(name):
    camera = load_camera("bayer").replace(cfa=l3.CFA.parse(ODD_TILES[name])) if name in ODD_TILES else name
    return Simulated(camera, [scene()], progress=False)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return request.param


@pytest.fixture(scope="module")
def model(case):
    name, method = case
    with pytest.MonkeyPatch.context() as patch:  # no check here reads the validation's score
        patch.setattr("l3.training.neural.fit._VALIDATION_BATCHES", 1)
        patch.setattr("l3.training.table.fit._VALIDATION_CROPS", 4)
        return train(examples_of(name), method=method, progress=False, **QUICK[method])


@pytest.fixture(scope="module")
def codes(case):
    """A noisy frame with detail."""
    setup = examples_of(case[0]).setup
    return read_out(setup.camera, setup.expose(scene(), 100).electrons[:48, :48], np.random.default_rng(0))


def flat(input, level, shape, origin=(0, 0)):
    """The codes of a noise-free flat field in which every channel differs."""
    shares = level * np.linspace(0.6, 1, len(input.neutral)) * input.neutral
    codes = np.rint(input.black_level + input.span * shares.clip(0, 1)).astype(np.uint16)
    return codes[input.cfa.indices(*shape, origin)]


def shapes(model):
    """One tile, and two frames that end part of the way through one."""
    rows, columns = model.input.cfa.shape
    return (rows, columns), (rows + 1, 2 * columns + 1), (37, 22)


def test_the_image_has_the_frames_size_and_the_type_asked_for(model):
    for shape in shapes(model):
        for dtype in "float32", "uint16":
            image = model.render(flat(model.input, 0.5, shape), dtype=dtype)
            assert (image.shape, image.dtype) == ((*shape, 3), dtype)


def test_a_flat_field_stays_flat_to_the_border(model):
    for shape in shapes(model):
        for level in 0.004, 0.7:
            assert np.ptp(model.render(flat(model.input, level, shape)), axis=(0, 1)).max() == 0


def test_a_flat_field_has_one_colour_wherever_it_starts_in_the_tile(model):
    origin = tuple(side - 1 for side in model.input.cfa.shape)
    whole, crop = (
        model.render(flat(model.input, 0.3, (20, 20), own), origin=own) for own in ((0, 0), origin)
    )
    np.testing.assert_array_equal(crop, whole)


def test_black_stays_black(model):
    np.testing.assert_allclose(model.render(np.full((20, 20), model.input.black_level)), 0, atol=1e-3)


def test_a_blown_frame_is_white(model):
    image = model.render(np.full((20, 20), model.input.white_level))
    np.testing.assert_allclose(image[9, 9], model.output.white, atol=0.01)


def test_codes_below_black_give_finite_values(model):
    assert np.isfinite(model.render(np.zeros((20, 20), np.uint16))).all()


def test_a_saved_model_describes_itself_and_renders_as_before(model, codes, tmp_path):
    model.save(tmp_path / "model.l3")
    again = l3.load(tmp_path / "model.l3")
    assert again.info() == model.info()
    for dtype in "float32", "uint16":
        np.testing.assert_array_equal(again.render(codes, dtype=dtype), model.render(codes, dtype=dtype))
