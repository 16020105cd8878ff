"""Infrared lamps, and RGB-IR cameras by day and night."""

import numpy as np
import pytest
from click.testing import CliRunner

import l3
from l3.cli import main
from l3.colour import to_linear_srgb
from l3.develop import develop
from l3.runtime.camera import Camera, format_for
from l3.simulation import Setup, Spectra, load_illuminant, load_scene
from l3.simulation.scenes.charts import chart_patches
from l3.training import Like, Simulated, train, tune
from l3.training.data.chart_fit import colour_errors
from l3.util.notes import collected

CAMERA, SIZE = "rgb-ir-dual-band", (192, 288)
QUICK = {"effort": 0.002, "preset": "fast", "progress": False}


def photograph(light, scene="colour-chart"):
    setup, scene = Setup(CAMERA, illuminant=light), load_scene(scene, size=SIZE)
    return setup.capture(scene, 0.7 / setup.expose(scene, 1).white[1]).raw


@pytest.fixture(scope="module")
def leaves():
    return [load_scene("dead-leaves", size=(96, 96))]


def test_a_lamp_has_its_peak_and_a_sum_has_each_lights_strength():
    lamp, daylight, both = (load_illuminant(name) for name in ("940nm", "D65", "D65 + 2*940nm"))
    wavelengths_nm = lamp.wavelengths_nm
    assert wavelengths_nm[lamp.values.argmax()] == pytest.approx(940, abs=1)
    visible = daylight.values[0, (wavelengths_nm >= 380) & (wavelengths_nm <= 780)].sum()
    assert lamp.values.sum() == pytest.approx(visible, rel=0.01)
    np.testing.assert_allclose(both.values, daylight.values + 2 * lamp.values, rtol=1e-6)
    measured = load_illuminant(Spectra(np.array([900.0, 940, 980]), np.array([[0.0, 1, 0]]), ("led",)))
    assert measured.values.sum() == pytest.approx(lamp.values.sum())
    with pytest.raises(l3.L3Error, match="neither visible nor near-infrared"):
        load_illuminant(Spectra(np.array([1500.0, 1550, 1600]), np.array([[0.0, 1, 0]]), ("laser",)))


def test_there_are_examples_under_an_infrared_lamp(leaves):
    examples = Simulated("rgb-ir", leaves, illuminant="940nm", target="camera", progress=False)
    batch = examples.draw(np.random.default_rng(0), 16, 16)
    assert batch.ideals.mean() == pytest.approx(batch.mosaics.mean(), rel=0.1)
    assert min(examples.output.white) > 0.8  # every dye is clear there


def test_one_model_gives_colour_by_day_grey_by_night_and_all_of_the_infrared(leaves, monkeypatch, tmp_path):
    monkeypatch.setattr("l3.training.data.simulated.training_scenes", lambda **_: iter(leaves))
    first = train(Simulated(CAMERA, progress=False), **QUICK, classes=8)
    with collected() as notes:
        model = tune(first, camera=CAMERA, progress=False).model
    assert model.output.space == "camera" and "trained again" in notes[0][1]
    assert model.recipe["classes"] == 8

    def finished(codes, stop):
        camera, plane = (
            Camera(model.tuning, format_for(codes), model.integers),
            np.empty(codes.shape, np.uint16),
        )
        camera.meter(codes)
        camera.steer()
        return camera.run(codes, stop=stop, infrared=plane), plane

    for light, most in ("D65", 2.5), ("2800K", 4), ("LED-B3+0.3*850nm", 5.5):
        image = finished(photograph(light).codes, "linear")[0]
        patches = np.array([image[place].mean(axis=(0, 1)) for place in chart_patches(SIZE)])
        assert colour_errors(patches * 0.36 / patches[20, 1]).mean() < most, light
    picture = finished(photograph("850nm").codes, "picture")[0]
    assert np.ptp(picture, axis=2).max() <= 1 and np.ptp(picture) > 150
    picture, plane = finished(np.full(SIZE, 3900, np.uint16), "picture")
    assert np.ptp(picture, axis=2).max() <= 1
    assert plane.mean() / 65535 == pytest.approx((3900 - 64) / (4095 - 64), abs=0.02)

    day, slope = photograph("D65").codes, np.linspace(0.05, 0.98, 128)
    day[80:112, 80:208] = 64 + 4031 * slope  # where an infrared lamp shines
    model.save(tmp_path / "m.l3")
    flags = "--finish", "--size", "288x192", "--infrared", str(tmp_path / "ir.bin"), "-o", "-"
    result = CliRunner().invoke(
        main, ["render", str(tmp_path / "m.l3"), "-", *flags], input=day.tobytes() * 2
    )
    assert np.ptp(np.frombuffer(result.stdout_bytes, np.uint8).reshape(-1, 3), axis=1).max() > 100
    planes = np.fromfile(tmp_path / "ir.bin", "<u2").reshape(2, *SIZE) / 65535
    assert np.abs(planes[:, 90:102, 88:200] - slope[8:-8]).max() < 0.03


def test_a_model_from_a_chart_is_grey_under_an_infrared_lamp(leaves, tmp_path):
    np.save(tmp_path / "chart.npy", (chart := photograph("D65")).codes)
    levels = {"cfa": chart.cfa, "bits": 12, "black_level": 64}
    model = train(Like(tmp_path / "chart.npy", leaves, chart=True, progress=False, **levels), **QUICK)
    tuned = tune(model, charts=tmp_path / "chart.npy").model
    leaks = Setup(CAMERA, illuminant="850nm").input.neutral
    np.testing.assert_allclose(tuned.tuning.infrared, np.divide(leaks, leaks[3]), atol=0.15)
    for own in model, tuned:
        picture = develop(own, l3.Raw(np.full(SIZE, 2000, np.uint16), chart.cfa, 64, 4095))
        colour = to_linear_srgb(picture.image, picture.output).mean(axis=(0, 1))
        assert colour.min() > 0.3 and np.ptp(colour) < 0.01
