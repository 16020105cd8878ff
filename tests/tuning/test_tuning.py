from dataclasses import replace

import numpy as np
import pytest

import l3
from l3.companding import Companding
from l3.tuning import ByLight, Look, Tuning

BAYER = l3.CFA.parse("RGGB")


def full_tuning():
    rng = np.random.default_rng(0)
    return Tuning(
        BAYER,
        12,
        np.array([[64.0, 65], [66, 67]]),
        1048575,
        clip_levels=(0.95, 1, 0.99),
        companding=Companding.parse("2048:2048,1048575:4095"),
        shape=(48, 64),
        defects=np.array([[3, 4], [40, 9]]),
        neutrals=ByLight((2856, 6504), [[0.9, 1, 0.3], [0.5, 1, 0.8]]),
        matrices=ByLight((5000,), [[[1.6, -0.4, -0.2], [-0.2, 1.5, -0.3], [0, -0.5, 1.5]]]),
        shading=ByLight((3000, 6000), rng.uniform(1, 2, (2, 3, 4, 5))),
        noise=((1.0, l3.Noise(1e-4, 2e-4)), (4.0, l3.Noise(4e-4, 5e-4))),
        look=Look(stops=0.5, sharpening=1.0, curve=(0.0, 0.6, 1.0)),
        sources={"colour": "chart.dng"},
    )


def test_a_tuning_survives_the_model_file_and_a_change_of_noise(tmp_path):
    tuning = full_tuning()
    replace(l3.load("bayer-linear"), tuning=tuning).save(tmp_path / "tuned.l3")
    loaded = l3.load(tmp_path / "tuned.l3").with_noise(l3.Noise(1e-3, 1e-3)).tuning
    assert loaded.header() == tuning.header()
    assert loaded.look == tuning.look
    for name, array in tuning.tensors().items():
        np.testing.assert_array_equal(loaded.tensors()[name], array)


def test_values_are_linear_in_the_inverse_temperature_and_constant_beyond():
    series = ByLight((2500, 10000), [[0.0], [3.0]])
    assert [series.at(kelvin)[0] for kelvin in (2000, 2500, 5000, 20000)] == pytest.approx([0, 0, 2, 3])


def test_noise_follows_the_gain():
    tuning = full_tuning()
    assert tuning.noise_at(2.5).read == pytest.approx(3.5e-4)
    assert tuning.noise_at(8).shot == pytest.approx(8e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"companding": Companding.parse("2048:2048,33554431:4095")}, "25 bits"),
        ({"cfa": l3.CFA.parse("RG/WB")}, "another tile"),
        ({"black_level": 2**20}, "black level"),
    ],
)
def test_an_impossible_tuning_is_refused(change, message):
    with pytest.raises(l3.L3Error, match=message):
        replace(full_tuning(), **change)
