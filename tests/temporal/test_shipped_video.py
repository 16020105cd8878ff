"""The shipped temporal filters, on pictures in closed form."""

import numpy as np
import pytest
from test_history import NOISE, shoot

import l3
from l3 import CFA, L3Error, Raw


def error(image, truth):
    return np.sqrt(np.mean((image - truth)[12:-12, 12:-12] ** 2))


@pytest.mark.parametrize("name", ["auto", "bayer-video-fast"])
def test_a_drifting_scene_gets_cleaner_than_one_frame_can_be(name):
    video = l3.load(name).with_noise(NOISE).remembering()
    for number in range(10):
        raw, truth = shoot((0.7 * number, -0.4 * number), number)
        image = video.render(raw)
    assert error(image, truth) < 0.75 * error(l3.load("auto").render(raw), truth)


@pytest.mark.parametrize("name", ["bayer-video", "bayer-video-fast"])
def test_what_has_gone_leaves_no_trail(name):
    video, spot = l3.load(name).with_noise(NOISE).remembering(), np.s_[40:56, 50:66]
    for number in range(6):
        raw, truth = shoot(seed=number)
        raw.codes[spot] += np.uint16(12000 * (number < 5))
        image = video.render(raw)
    assert video.history.frames == 5
    assert image[spot].mean() == pytest.approx(truth[spot].mean(), abs=0.03 * 12000 / 61439)


def test_auto_says_what_to_do_with_another_tile():
    raw = Raw(np.zeros((24, 24), np.uint16), CFA.parse("RRGG/RRGG/GGBB/GGBB"), 0, 1023)
    with pytest.raises(L3Error, match="only for Bayer"):
        l3.load("auto").remembering().render(raw)
