"""Pixels that share light, against closed forms and a sum over wavelengths and pixels."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from l3.cfa import CFA
from l3.errors import L3Error
from l3.simulation import Channel, Router, Scene, Setup, load_camera, load_scene
from l3.training import Simulated, train
from l3.training.design import Constraints, DifferentiableCamera, design
from l3.training.evaluation import evaluate

SAMPLE = Path(__file__).parents[1] / "formats" / "camera-2.toml"
BANDS_NM = np.arange(400, 701, 10)
LEAVES = load_scene("dead-leaves", size=(24, 30))
STILL = Router([550], [[[[[0, 0, 0], [0, 1, 0], [0, 0, 0]]]]])


def ideal_router():
    """Each 2×2 cell sends all its red to R, all its blue to B, and half its green to each G."""
    response = np.zeros((2, 2, 3, 3, 3))
    for y, x in np.ndindex(2, 2):
        cell = response[y, x, :, 1 - y : 3 - y, 1 - x : 3 - x]
        cell[0, 1, 1], cell[1, 0, 1], cell[1, 1, 0], cell[2, 0, 0] = 1, 0.5, 0.5, 1
    return Router([490, 510, 580, 600], response[:, :, [0, 1, 1, 2]])


def narrow_bayer():
    bands = {"R": 640, "G": 545, "B": 450}
    return load_camera("bayer").replace(
        channels={name: Channel(centre_nm=nm, fwhm_nm=20, peak=0.5) for name, nm in bands.items()}
    )


def mosaic(camera, scene, **setup):
    bench = Setup(camera, **setup)
    return bench.camera.cfa.sample(bench.expose(scene).electrons)


@pytest.mark.parametrize(("name", "oversample"), [("rgbw", 1), ("hdr", 1.5), ("phone-quad:binning=2", 1)])
def test_a_router_that_moves_no_light_equals_the_plain_camera(name, oversample):
    plain = load_camera(name).replace(motion_px_per_s=(200, 0))
    frames = [
        Setup(own, oversample=oversample).capture(LEAVES, noise=False)
        for own in (plain, plain.replace(router=STILL))
    ]
    assert np.abs(frames[0].raw.codes.astype(int) - frames[1].raw.codes).max() <= 1
    assert frames[0].ideal == pytest.approx(frames[1].ideal)


@pytest.mark.parametrize("cycles_px", [0, 1 / 8, 3 / 8])
def test_an_ideal_router_has_the_gain_and_the_blur_of_its_cell(cycles_px):
    """R gets four pixels' light, and of a wave it keeps cos(πf), half a pixel further on."""
    plain, x = narrow_bayer().replace(f_number=0.5, fill_factor=1e-4), np.arange(64) + 0.5
    waves = np.tile(0.5 + 0.4 * np.cos(2 * np.pi * cycles_px * x), (8, 1))[..., None]
    scene = Scene(waves, BANDS_NM, basis=np.ones((1, len(BANDS_NM))))
    even = Setup(plain).expose(scene).electrons.mean(axis=(0, 1)) / waves.mean()
    depth = (
        np.ptp(Setup(plain).expose(scene).electrons[0] / even, axis=0) / (np.ptp(waves) or 1)
        if cycles_px
        else [1] * 3
    )
    routed = mosaic(plain.replace(router=ideal_router()), scene)
    wave = 0.4 * np.cos(np.pi * cycles_px) * np.cos(2 * np.pi * cycles_px * (x[::2] + 0.5))
    for (row, column), channel, gain in ((0, 0), 0, 4), ((0, 1), 1, 2), ((1, 0), 1, 2), ((1, 1), 2, 4):
        expected = gain * even[channel] * (0.5 + depth[channel] * wave)
        assert routed[row, column::2] == pytest.approx(expected, rel=0.003)
    gains = plain.replace(router=ideal_router()).curves.values.max(axis=1) / plain.curves.values.max(axis=1)
    assert gains == pytest.approx([4, 2, 4])


def test_any_router_is_the_sum_of_what_each_pixel_sends_at_each_wavelength():
    response = np.random.default_rng(0).dirichlet(np.ones(15), (2, 2, 2)).reshape(2, 2, 2, 3, 5)
    plain = load_camera("bayer")
    expected = np.zeros((26, 34, 3))
    for band, ramp in enumerate(([1, 1, 0, 0], [0, 0, 1, 1])):
        share = {"wavelengths_nm": [300, 450, 650, 2500], "values": ramp}
        parts = {
            name: Channel(
                curve=[
                    {"wavelengths_nm": plain.curves.wavelengths_nm.tolist(), "values": own.tolist()},
                    share,
                ]
            )
            for name, own in zip("RGB", plain.curves.values, strict=True)
        }
        light = Setup(plain.replace(channels=parts)).expose(LEAVES).electrons
        for y, x in np.ndindex(24, 30):
            expected[y : y + 3, x : x + 5] += response[y % 2, x % 2, band, :, :, None] * light[y, x]
    router, inside, expected = (
        Router([650, 450], response[:, :, ::-1]),
        np.s_[2:-2, 2:-2],
        expected[1:-1, 2:-2],
    )
    assert Setup(plain).expose(LEAVES, router=router).electrons[inside] == pytest.approx(
        expected[inside], rel=0.005
    )
    routed = mosaic(plain.replace(router=router), LEAVES)
    assert routed[inside] == pytest.approx(plain.cfa.sample(expected)[inside], rel=0.005)


def test_binning_keeps_the_light_that_stays_in_a_group():
    rightwards = Router([550], [[[[[0, 0.6, 0.4]]]]])
    assert rightwards.binned(2).response.ravel() == pytest.approx([0, 0.8, 0.2])


def test_the_released_file_opens_whole_and_only_a_router_needs_its_format(tmp_path):
    camera = load_camera(SAMPLE)
    gains = (
        camera.curves.resample([450, 640]).values
        / replace(camera, router=None).curves.resample([450, 640]).values
    )
    assert gains == pytest.approx(np.array([[0.3, 1.5], [1.5, 0.3]]))  # L, then S
    camera.save(tmp_path / "again.toml")
    assert load_camera(tmp_path / "again.toml") == camera != camera.replace(router=STILL)
    assert camera.fingerprint() != camera.replace(router=STILL).fingerprint()
    assert (camera.to_dict()["format"], camera.replace(router=None).to_dict()["format"]) == (2, 1)


@pytest.mark.parametrize(
    ("bands", "response", "cause"),
    [
        (
            "[550]",
            np.full((1, 1, 1, 3, 3), 0.12),
            r"makes light: site \[0, 0\] passes on 1.08 times.* 550 nm",
        ),
        ("[550]", -STILL.response, "falls to -1"),
        ("[550]", STILL.response * np.nan, "finite"),
        ("[550]", STILL.response * 1j, "real"),
        ("[550]", 0 * STILL.response, "no light"),
        ("[0.55]", STILL.response, "in nm"),
        ("[500, 600]", STILL.response, "1×1×1×3×3.* 2 wavelengths"),
        ("[550]", np.zeros((1, 1, 1, 2, 2)), "odd sides"),
        ("[550]", np.tile(STILL.response, (3, 1, 1, 1, 1)), "3×1 sites do not repeat within the 2×2 tile"),
        ("[550]", np.array([print]), "cannot be read"),
    ],
)
def test_an_impossible_router_is_refused(tmp_path, bands, response, cause):
    np.save(tmp_path / "solved.npy", response)
    (tmp_path / "a.toml").write_text(f'[router]\nwavelengths_nm = {bands}\nresponse = "solved.npy"\n')
    with pytest.raises(L3Error, match=rf"a\.toml: .*{cause}"):
        load_camera(tmp_path / "a.toml")


def test_training_crops_keep_each_site_under_its_own_part_of_the_router():
    shaded = Router([550], np.reshape([1, 1, 0.5, 1], (2, 2, 1, 1, 1)))
    camera = load_camera("bayer").replace(router=shaded)
    examples = Simulated(camera, load_scene("uniform", size=(41, 41)), luminances_cd_m2=[1000])
    mosaics = examples.draw(np.random.default_rng(0), 20, 16).mosaics
    assert mosaics[:, 1::2, ::2].mean((1, 2)) / mosaics[:, ::2, 1::2].mean((1, 2)) == pytest.approx(
        0.5, abs=0.02
    )


@pytest.mark.usefixtures("no_charts")
def test_a_table_for_an_ideal_router_turns_its_light_into_stops():
    scenes = [load_scene(f"dead-leaves:{seed}", size=(64, 64)) for seed in range(1, 5)]
    cameras = narrow_bayer(), narrow_bayer().replace(router=ideal_router(), name="routed")
    models = [
        train(Simulated(own, scenes[:2]), method="global", preset="fast", effort=0.02) for own in cameras
    ]
    results = evaluate(models, scenes=scenes[2:], luminances_cd_m2=10, reference="bayer", workers=1)
    first = results.verdicts()[0]
    assert first["camera"] == "routed" and 0.7 < first["stops"] < 2  # its channels gain one or two, and blur


def test_the_torch_camera_is_the_simulators_under_a_router():
    camera = load_camera("bayer").replace(router=ideal_router())
    module, setup = DifferentiableCamera(camera), Setup(camera)
    ours = module(module.see(LEAVES, 100)[0][None], noise=False)[0, 0].detach().numpy()
    assert ours == pytest.approx(setup.capture(LEAVES, 100, noise=False).raw.linear(), abs=0.0005)


SEARCH = {"train_scenes": load_scene("dead-leaves", size=(96, 96)), "scenes": "text", "workers": 1}


def screened(router):
    camera = load_camera("bayer").replace(router=router)
    found = design(camera, candidates=1, finalists=1, luminances_cd_m2=[5, 200], train=False, **SEARCH)
    return np.array(found.ranking[0]["screened"])


def test_screening_sees_no_router_in_one_that_moves_nothing_or_everything_alike():
    plain, shift = screened(None), np.roll(STILL.response, 1, axis=4)
    assert screened(STILL) == pytest.approx(plain, rel=0.01)
    # A filter follows a shift, and loses only the edge of its patch.
    assert screened(Router([550], shift)) == pytest.approx(plain, rel=0.04)


@pytest.mark.parametrize("free_form", [False, True])
def test_the_search_puts_each_filter_where_the_router_sends_its_light(free_form):
    misplaced = load_camera("bayer").replace(cfa=CFA.parse("BG/GR"), router=ideal_router())
    constraints = Constraints(free_form=free_form)
    options = {"candidates": 60, "finalists": 2, "luminances_cd_m2": 5, "effort": 0.01, "train": False}
    found = design(misplaced, constraints, **options, **SEARCH)
    own = next(row for row in found.ranking if row["camera"] == "bayer")
    assert found.ranking[0]["mean"] < 0.5 * own["mean"] and found.best.router == ideal_router()
    assert free_form or (found.best.cfa.tile[0][0], found.best.cfa.tile[1][1]) == ("R", "B")


def test_sites_of_one_name_that_see_other_colours_are_named_apart(caplog):
    clear = load_camera("monochrome").replace(cfa=CFA.parse("WW/WW"), router=ideal_router())
    assert clear.with_sites_apart().cfa.tile == (("W", "W.2"), ("W.2", "W.3"))
    load_camera(clear.to_dict())
    assert "Name them apart" in caplog.text
