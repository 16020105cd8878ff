"""The differentiable camera, and the filters that are learned on it."""

import json

import numpy as np
import pytest
import torch
from scipy.signal import peak_widths

from l3 import L3Error
from l3.simulation import Setup, load_camera, load_scene, read_out
from l3.training.design import Constraints, DifferentiableCamera
from l3.training.design.free_form import Learning, _assigned, cut_crops
from l3.training.design.space import Candidate, Space

SCENE = load_scene("dead-leaves", size=(96, 96))
FLAWED = load_camera("bayer").replace(
    crosstalk=0.1, green_imbalance=0.05, prnu=0.02, dark_current_e_per_s=900, gain=3
)


@pytest.mark.parametrize(
    ("camera", "luminance", "moved"),
    [("rgbw", 20, False), (FLAWED, 300, False), ("hdr", 2000, False), ("six-band", 50, True)],
)
def test_the_torch_camera_has_the_simulators_mean_and_variance(camera, luminance, moved):
    module, generator, shots = DifferentiableCamera(camera), torch.Generator().manual_seed(0), 200
    if moved:
        with torch.no_grad():
            module.curves.mul_(0.5).add_(0.3 * torch.rand(module.curves.shape, generator=generator) ** 4)
            module.layout.copy_(module.layout.roll(1, 1))
            module.exposure.mul_(1.5)
        module.constrain()
    setup, scene = Setup(module.to_camera() if moved else camera), SCENE.crop(0, 0, 36, 48)
    ours = module(module.see(scene, luminance)[0].expand(shots, -1, -1, -1), generator)[:, 0].detach().numpy()
    electrons = setup.expose(scene, luminance).electrons
    theirs = setup.input.normalise(
        read_out(setup.camera, np.stack([electrons] * shots), np.random.default_rng(0))
    )
    height, width = setup.camera.cfa.shape
    for y, x in np.ndindex(height, width):
        pair = [each[:, y::height, x::width].astype(float) for each in (ours, theirs)]
        assert pair[0].mean() == pytest.approx(pair[1].mean(), rel=0.005)
        assert pair[0].var(axis=0).mean() == pytest.approx(pair[1].var(axis=0).mean(), rel=0.03)


def test_its_gradients_are_those_of_finite_differences():
    module = DifferentiableCamera(FLAWED).double()
    light, names = (
        module.see(SCENE.crop(0, 0, 16, 16), 50)[0][None, :, :4, :4],
        ("curves", "layout", "exposure"),
    )

    def mosaic(*values):
        generator = torch.Generator().manual_seed(0)
        return torch.func.functional_call(module, dict(zip(names, values, strict=True)), (light, generator))

    assert torch.autograd.gradcheck(mosaic, [getattr(module, name) for name in names], atol=1e-7)


def test_it_starts_as_its_camera_and_refuses_what_it_cannot_follow():
    assert DifferentiableCamera("rgb-ir").to_camera() == load_camera("rgb-ir")
    with pytest.raises(L3Error, match="one read"):
        DifferentiableCamera("automotive-hdr")
    with pytest.raises(L3Error, match="as from `see`"):
        DifferentiableCamera("bayer")(torch.zeros(1, 3, 8, 8))


@pytest.mark.parametrize("feature_nm", [35, 50, 100])
def test_no_free_filter_has_a_narrower_peak_than_was_asked_for(feature_nm):
    constraints = Constraints(free_form=True, feature_nm=feature_nm, envelope="flat", peak=0.3)
    curves = Space(load_camera("bayer"), constraints).basis.efficiencies
    assert curves.sum(axis=0).max() == pytest.approx(0.3, abs=1e-4)
    widths_nm = [peak_widths(curve, [curve.argmax()])[0][0] for curve in curves[1:-1]]
    assert feature_nm <= min(widths_nm) * 1.01 and min(widths_nm) < 1.35 * feature_nm


def test_a_layout_is_made_whole_at_the_least_cost():
    shares = torch.tensor([[[0.9, 0.1, 0], [0.5, 0.1, 0.4]], [[0.6, 0.4, 0], [0.8, 0.2, 0]]])
    assert _assigned(shares, [1, 1, 1]).argmax(2).tolist() == [[0, 2], [1, 0]]


def test_descent_opens_a_filter_for_luminance_in_the_dark_and_leaves_the_palette_alone():
    """In the dark, more light is all that a grey picture wants."""
    space = Space(
        load_camera("bayer"), Constraints(free_form=True, palette=["G"], channels=2, minimum={"G": 1})
    )
    narrow = Candidate((0, 1, 1, 1), ((550, 40),))
    start = space.tiled(narrow.sites, space.filters(narrow))
    crops = cut_crops(space, {}, 16, (0, {"target": "luminance"}, SCENE))
    learning = Learning(space, crops, Setup("bayer", target="luminance").output, [1], False, 100, 0)
    learned = learning.learn(start)
    assert learned.channels["G"] == start.channels["G"]
    before, after = (camera.curves.select("F1").values for camera in (start, learned))
    assert after.sum() > 2 * before.sum() and after.max() <= 0.4001


def test_a_free_form_design_serves_several_lights_and_repeats(run, tmp_path):
    np.save(tmp_path / "seen.npy", SCENE.cube()[..., 2:33])
    options = (
        "--free-form --candidates 16 --finalists 2 --effort 0.003 --no-train --workers 1 --json --luminance 5"
    )
    scenes = "--wavelengths", "400:700:10", "--train-scenes", tmp_path / "seen.npy", "--scenes", "uniform"
    command = "design", "bayer", *options.split(), *scenes, "--illuminant", "A", "--illuminant", "D65"
    found = json.loads(run(*command, "-o", tmp_path / "out").stdout)
    assert {row["camera"]: row["allowed"] for row in found["ranking"]} == {
        "design-1": True,
        "design-2": True,
        "bayer": False,
    }
    assert len(load_camera(tmp_path / "out/best.toml").channels) == 4
    assert json.loads(run(*command, "--no-cache").stdout) == found
