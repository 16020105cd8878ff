"""A tuned camera through changes of light, with the simulator as its sensor."""

from functools import cache

import numpy as np
import pytest

from l3.colour import encode_srgb
from l3.runtime.control import Control, Exposure
from l3.simulation import Setup, load_camera, load_scene, read_out
from l3.simulation.scenes.charts import chart_patches
from l3.training.tuning.simulated import from_camera
from l3.tuning import Tuning

ONE, SIZE = 65536, (96, 144)
NOMINAL_US = 16667
SETTLING_FRAMES = 15


@cache
def tuning_of(name):
    camera = load_camera(name)
    return Tuning(camera.cfa, **from_camera(camera)[0])


@cache
def electrons(name, light, scene, size):
    return Setup(name, illuminant=light).expose(load_scene(scene, size=size), 1).electrons


def film(name, shots, *, delay=None, told_delay=None, mains_hz=0, scene="colour-chart", size=SIZE):
    """For each (light, luminance): the sRGB codes that 24 places would have without noise, and parameters."""
    camera, rng, control = load_camera(name), np.random.default_rng(0), Control(tuning_of(name))
    sensor, requests, frames = camera.sensor, [(NOMINAL_US, ONE)] * (1 + (delay or 0)), []
    if delay is not None:
        controls = control.controls
        controls.mains_hz = mains_hz
        controls.shortest, controls.longest = Exposure(10, ONE), Exposure(33000, 16 * ONE)
        controls.first, controls.sensor_delay = Exposure(*requests[0]), told_delay or delay
    for light, luminance in shots:
        time_us, gain = requests[-1 - (delay or 0)]
        own, mean = (
            camera.replace(gain=gain / ONE),
            electrons(name, light, scene, size) * luminance * time_us / NOMINAL_US,
        )
        span, taken = sensor.white_level - sensor.black_level, control.expected_exposure()
        control.observe((read_out(own, mean, rng).astype(float) - sensor.black_level) / span, taken)
        parameters, count = control.prepare(taken), mean.shape[2]
        if delay is not None:
            requests.append((parameters.request.time_us, parameters.request.gain))
        levels = (
            np.array([mean[place].mean(axis=(0, 1)) for place in chart_patches(size)])
            * own.codes_per_electron
            / span
        )
        matrix = np.reshape(parameters.matrix[: 3 * count], (3, count)) / ONE
        linear = np.where(
            levels.max(axis=1, keepdims=True) < 1, levels @ matrix.T * parameters.exposure / ONE, 1
        )
        frames.append((255 * encode_srgb(linear.clip(0, 1)), parameters))
    return np.array([picture for picture, _ in frames]), [parameters for _, parameters in frames]


def check_settles(pictures, overshoot=1):
    """Of the greys, from the first frame after a step."""
    greys = pictures[:, 18:]
    final = greys[SETTLING_FRAMES:].mean(axis=0)
    assert np.ptp(greys[SETTLING_FRAMES - 1 :], axis=0).max() < 1
    greys, final = greys[:, 1:], final[1:]  # white may start clipped
    assert ((greys - final) * np.sign(final - greys[0])).max() < overshoot


@pytest.mark.parametrize("delay", [None, 0, 3])
@pytest.mark.parametrize("luminances", [(45, 720), (720, 45)])
def test_a_step_of_four_stops_settles_without_overshoot(luminances, delay):
    before, after = luminances
    pictures, _ = film("bayer", [("D65", before)] * 16 + [("D65", after)] * 34, delay=delay)
    check_settles(pictures[16:])
    assert np.abs(pictures[-1] - pictures[15]).max() < 6


@pytest.mark.parametrize("delay", [None, 2])
@pytest.mark.parametrize("name", ["bayer", "rccb", "rgb-ir-dual-band"])
def test_daylight_to_tungsten_settles_on_grey(name, delay):
    size = (192, 288) if "ir" in name else SIZE  # removing infrared makes small zones noisy
    pictures, parameters = film(name, [("D65", 200)] * 16 + [("A", 200)] * 34, delay=delay, size=size)
    check_settles(pictures[16:])
    assert parameters[15].kelvin == pytest.approx(6504, rel=0.1)
    assert parameters[-1].kelvin == pytest.approx(2856, rel=0.04)
    assert np.ptp(pictures[-1, 19:22], axis=1).max() < 5


def test_a_sensor_that_is_a_frame_later_than_stated_still_comes_to_rest():
    pictures, _ = film("bayer", [("D65", 45)] * 5 + [("D65", 720)] * 55, delay=3, told_delay=2)
    assert np.ptp(pictures[40:, 18:], axis=0).max() < 1


def test_the_sensor_gets_time_before_gain_and_the_noise_follows():
    bright, dim = (film("bayer", [("D65", own)] * 25, delay=1)[1][-1] for own in (3000, 30))
    assert bright.request.gain < 1.01 * ONE and bright.request.time_us < NOMINAL_US / 3
    assert dim.request.time_us == 33000 and dim.request.gain > 4 * ONE
    assert dim.shot_noise / bright.shot_noise == pytest.approx(dim.request.gain / ONE, rel=0.02)


def test_dusk_turns_grey_once_and_dawn_brings_colour_back_once():
    """The visible light wavers as it fades, beside a steady infrared lamp."""
    strengths = [0.2, 0.5, 1, 1.8, 1.2, 2.5, 1.3, 3, 1.5, 8]
    dusk = [(f"D65+{own}*850nm", 400 / (1 + own)) for own in strengths for _ in range(6)]
    pictures, parameters = film("rgb-ir-dual-band", dusk + [("850nm", 400)] * 15 + dusk[::-1])
    nights = np.array([own.night for own in parameters]) / ONE
    assert np.abs(np.diff(nights)).sum() == 2 and np.abs(np.diff(nights)).max() < 0.2
    night = pictures[len(dusk) + 14]
    assert np.ptp(night, axis=1).max() < 0.5 and night.max() > 240
    assert np.abs(pictures[-1] - pictures[0]).max() < 12


@pytest.mark.parametrize("name", ["rgb-ir", "rgb-ir-dual-band"])
def test_tungsten_is_not_taken_for_night(name):
    assert film(name, [("2500K", 40)] * 8)[1][-1].night == 0
    assert film(name, [("850nm", 200)])[1][0].night == ONE


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_a_long_exposure_lasts_whole_flickers_and_gain_makes_up_the_rest(mains_hz):
    flicker_us, counts = 1e6 / (2 * mains_hz), set()
    for luminance in 2000, 500, 300, 200, 30:
        free, held = (
            film("bayer", [("D65", luminance)], delay=0, mains_hz=own)[1][0].request for own in (0, mains_hz)
        )
        counts.add(count := int(free.time_us // flicker_us))
        assert held.time_us == pytest.approx(count * flicker_us or free.time_us, abs=1)
        assert held.time_us * held.gain == pytest.approx(free.time_us * free.gain, rel=0.002)
    assert counts >= {0, 1, 3}
