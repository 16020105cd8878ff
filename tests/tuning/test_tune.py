"""`l3 tune`, from each of its sources."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import l3
from l3.colour_profile import Calibration, white_of
from l3.runtime.camera import Camera, format_for
from l3.runtime.control import Control
from l3.simulation import Setup, load_camera, load_scene
from l3.simulation.scenes.charts import chart_patches
from l3.training import Like, tune
from l3.training.data.chart_fit import colour_errors
from l3.util.notes import collected

FORMATS = Path(__file__).parents[1] / "formats"
ONE, SIZE = 65536, (192, 288)
HOT, DEAD = (40, 51), (100, 200)
FLAWED = load_camera("bayer").replace(vignetting=0.4, hot_pixels=[HOT], dead_pixels=[DEAD], black_level=200)


def photograph(camera, scene, light="D65", white=0.7):
    setup, scene = Setup(camera, illuminant=light, target="linear-srgb"), load_scene(scene, size=SIZE)
    return setup.capture(scene, white / setup.expose(scene, 1).white[1], seed=len(light))


def chart_error(model, codes):
    """Through the C camera, with its own white balance, against X-Rite's values."""
    camera = Camera(model.tuning, format_for(codes), model.integers)
    camera.meter(codes)
    camera.steer()
    image = camera.run(codes, stop="linear")
    patches = np.array([image[place].mean(axis=(0, 1)) for place in chart_patches(SIZE)])
    return colour_errors(patches * 0.36 / patches[20, 1]).mean()


def parameters_at(model, kelvin):
    control = Control(model.tuning, model.input, model.output)
    control.controls.kelvin = round(kelvin)
    return control, control.prepare()


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    folder = tmp_path_factory.mktemp("frames")
    shots = {
        "day": ("colour-chart",),
        "lamp": ("colour-chart", "A"),
        "flat": ("uniform",),
        "dim": ("uniform", "D65", 0.1),
        "dark": ("uniform", "D65", 0),
    }
    for name, shot in shots.items():
        np.save(folder / f"{name}.npy", photograph(FLAWED, *shot).raw.codes)
    return folder


def test_charts_a_flat_and_a_dark_give_the_camera_that_made_them(frames, run, tmp_path):
    sources = [
        word
        for flag, name in [("--chart", "lamp"), ("--chart", "day"), ("--flat", "flat"), ("--dark", "dark")]
        for word in (flag, frames / f"{name}.npy")
    ]
    result = run("tune", "bayer-linear", *sources, "--bits", 12, "-o", tmp_path / "mine.l3")
    assert "2 listed" in result.output and (tmp_path / "mine-tuning.png").stat().st_size > 20_000
    tuning = (model := l3.load(tmp_path / "mine.l3")).tuning
    np.testing.assert_allclose(tuning.blacks, 200, atol=0.2)
    assert tuning.defects.tolist() == [list(HOT), list(DEAD)]
    assert tuning.shading.values[..., 0, 0].mean() == pytest.approx(1 / 0.6, rel=0.03)
    assert tuning.neutrals.kelvins == pytest.approx((2856, 6504), rel=0.08)
    noise = tuning.noise_at(1)
    assert (noise.shot, noise.read) == pytest.approx((1 / 9000, np.hypot(6.7, 7.05) / 9000), rel=0.15)
    assert chart_error(model, photograph(FLAWED, "colour-chart", "4000K").raw.codes) < 2.5
    # It takes the sensor's own codes, with their black.
    assert np.abs(model.render(np.full((32, 32), 200, np.uint16))).max() < 5e-4
    assert l3.read_raw(frames / "day.npy", defaults=model.defaults).black_level == 200


@pytest.mark.parametrize("name", ["bayer", "bayer-linear", "rgbw"])
def test_one_tuned_model_has_true_colours_from_tungsten_to_daylight(name):
    model = tune(name, camera=(camera := name.removesuffix("-linear"))).model
    for light, most in ("2800K", 3.5), ("D65", 2):
        assert chart_error(model, photograph(camera, "colour-chart", light).raw.codes) < most


def test_a_dngs_calibrations_hold_at_their_lights_and_bits_scale_its_levels():
    from l3.training.tuning.like import from_file

    warm = np.array([[0.81, -0.15, -0.04], [-0.48, 1.39, 0.39], [-0.07, 0.2, 0.84]])
    cool = np.array([[0.56, -0.04, -0.07], [-0.48, 1.2, 0.23], [-0.14, 0.25, 0.6]])
    calibrations = Calibration(2856, warm), Calibration(6504, cool)
    raw = replace(photograph("bayer", "colour-chart").raw, xyz_to_camera=cool, calibrations=calibrations)
    neutrals = from_file(raw)["neutrals"]
    for own in calibrations:
        white = own.xyz_to_camera @ white_of(own.temperature_k)
        np.testing.assert_allclose(neutrals.at(own.temperature_k), white / white.max(), rtol=1e-6)


def test_a_tuned_model_takes_frames_of_its_bits_and_of_the_files_tile(tmp_path):
    codes = photograph("bayer", "colour-chart").raw.codes[1:-1, 1:-1]
    raw = l3.Raw(codes, l3.CFA.parse("BGGR"), 64, 4095, neutral=(1, 1, 1), xyz_to_camera=np.eye(3))
    l3.write_raw(tmp_path / "like.dng", raw)
    model = tune("auto", like=tmp_path / "like.dng", bits=10).model
    assert (str(model.defaults.cfa), model.defaults.black_level, model.defaults.white_level) == (
        "BG/GR",
        16,
        1023,
    )
    np.testing.assert_allclose(
        model.render(codes // 4).mean(axis=(0, 1)), model.render(raw).mean(axis=(0, 1)), atol=2e-3
    )


@pytest.mark.parametrize("name", ["imx296-vc4.json", "imx219-pisp.json"])
def test_matrices_and_shading_equal_a_libcamera_files_at_its_own_temperatures(data, name):
    path = data / "tuning" / name
    blocks = {key: own for entry in json.loads(path.read_text())["algorithms"] for key, own in entry.items()}
    model = tune("bayer-linear", libcamera=path, bits=10).model
    assert model.tuning.black_level == blocks["rpi.black_level"]["black_level"] / 64
    for entry in blocks["rpi.ccm"]["ccms"]:
        parameters = parameters_at(model, entry["ct"])[1]
        matrix = np.reshape(parameters.matrix[:9], (3, 3)) / ONE * parameters.neutral[:3] / ONE
        np.testing.assert_allclose(matrix.ravel(), entry["ccm"], atol=5e-4)
    alsc = blocks["rpi.alsc"]
    falloff = 1 + (np.array(alsc["luminance_lut"]) - 1) * alsc["luminance_strength"]
    for red, blue in zip(alsc["calibrations_Cr"], alsc["calibrations_Cb"], strict=True):
        _control, parameters = parameters_at(model, red["ct"])
        shape, share = model.tuning.shading.values.shape[1:], parameters.shading_share / ONE
        first, second = (np.ctypeslib.as_array(grid, shape) / 4096 for grid in parameters.shading)
        gains = (first + share * (second - first))[:, 1::2, 1::2].reshape(3, -1)
        tables = np.array([red["table"], np.ones(len(falloff)), blue["table"]])
        np.testing.assert_allclose(gains, tables / tables.min(axis=1, keepdims=True) * falloff, atol=2e-4)


BLACK = '{"rpi.black_level": {"black_level": 4096}'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BLACK, "not whole JSON"),
        ("[1, 2]", "holds none of"),
        (BLACK + ', "rpi.ccm": {"ccms": [{"ct": 3000, "ccm": [1, 0, 0]}]}}', "rpi.ccm is damaged"),
        (BLACK + ', "rpi.ccm": {"ccms": [{"ct": 3000}]}}', "rpi.ccm lacks 'ccm'"),
        (BLACK + ', "rpi.awb": {"ct_curve": [3000, 1, 1], "sensitivity_r": NaN}}', "not finite"),
        (BLACK + ', "rpi.awb": {"ct_curve": [3000, null, 0.5]}}', "rpi.awb is damaged"),
        (BLACK + ', "rpi.alsc": {"luminance_lut": [1, 2]}}', "2 cells"),
        ('{"rpi.black_level": {"black_level": 70000}}', "black level"),
    ],
)
def test_a_damaged_libcamera_file_is_refused_and_the_old_model_stays(run, tmp_path, text, message):
    (path := tmp_path / "pi.json").write_text(text)
    (old := tmp_path / "old.l3").write_bytes(b"old")
    said = run("tune", "bayer", "--libcamera", path, "-o", old, status=2).output
    assert message in said and "pi.json" in said
    assert old.read_bytes() == b"old" and len(list(tmp_path.glob("*.*"))) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bayer", "nothing to tune from"),
        ("bayer --camera rccb", "no shift of the model's"),
        ("rgbw --flat flat.npy --cfa RGGB", "no shift of the model's"),
        ("bayer --chart flat.npy", "no 24-patch ColorChecker"),
        ("bayer --dark day.npy", "is not dark"),
        ("bayer --dark dim.npy", "is not dark"),
        ("bayer-srgb --sharpen 1", "gives linear light"),
        ("bayer --flat day.npy", "the flat frame"),
        ("bayer --infrared day.npy", "no channel named IR"),
        ("bayer-linear --companding 2048:2048,33554431:4095", "need 25 bits"),
        ("bayer --bits 25", "1 to 24"),
        ("bayer --sharpen 9", "0 to 4"),
    ],
)
def test_what_does_not_fit_is_refused(run, frames, monkeypatch, arguments, message):
    monkeypatch.chdir(frames)
    assert message in run("tune", *arguments.split(), "-o", "no.l3", status=2).output
    assert not list(frames.glob("no*"))


def test_a_chart_shows_red_and_blue_swapped(frames):
    with collected() as notes:
        tune("bayer", charts=frames / "day.npy", cfa="BGGR", black_level=200)
    assert any("R sees blue and B sees red" in text for _, text in notes)
    examples = Like(
        frames / "day.npy",
        [load_scene("ramp", size=(64, 64))],
        chart=True,
        cfa="BGGR",
        bits=12,
        black_level=200,
        progress=False,
    )
    assert any("R sees blue" in text for text in examples.notes)


def test_a_remosaic_cannot_be_tuned():
    with pytest.raises(l3.L3Error, match="no remosaic"):
        tune(FORMATS / "model-2-remosaic.l3", sharpen=1)


def test_a_model_for_a_wide_sensor_still_takes_the_sensors_codes():
    table = l3.load("bayer")
    table = replace(table, input=replace(table.input, white_level=2**20 - 1).narrowed())
    tuned = tune(table, tone_map=1).model
    codes = np.full((16, 16), 300_000, np.uint32)
    np.testing.assert_allclose(tuned.render(codes), table.render(codes), atol=1e-4)
    assert tuned.tuning.look.local_tone == 1
