import ctypes
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from device_tools import call

import l3
from l3.companding import Companding
from l3.runtime import control
from l3.runtime.tuning_blob import pack
from l3.shading import GainMap, Shading
from l3.tuning import ByLight, Look, Tuning

BAYER = l3.CFA.parse("RGGB")
TESTS = Path(__file__).parents[1]
RUNTIME = TESTS.parent / "l3" / "runtime"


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


def test_the_control_is_sound_under_sanitizers_and_its_structs_are_pythons(tmp_path):
    lights = ByLight((2856, 6504), [[1, 0.8, 0.6, 0.4], [0.8, 1, 0.7, 0.2]])
    infrared = Tuning(l3.CFA.parse("R G / IR B"), 10, 16, 1023, neutrals=lights)
    others = (Tuning(l3.CFA.parse(tile), 8, 0, 255) for tile in ("W", "ABC/DEF/GHI"))
    for number, tuning in enumerate([replace(full_tuning(), companding=None), infrared, *others]):
        (tmp_path / f"{number}.bin").write_bytes(pack(tuning))
    sources = [RUNTIME / f"l3_{name}.c" for name in ("control", "balance", "exposure", "meter", "tuning")]
    flags = [
        "-std=c99",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-fsanitize=address,undefined",
        "-fno-sanitize-recover=all",
    ]
    call("cc", *flags, "-I", RUNTIME, TESTS / "c" / "control.c", *sources, "-o", tmp_path / "control")
    opened, *sizes = map(int, call(tmp_path / "control", *sorted(tmp_path.glob("*.bin"))).split())
    assert 400 < opened < 1100
    assert sizes[:2] == [ctypes.sizeof(control.Controls), ctypes.sizeof(control.Parameters)]
    rooms = control._TUNING_WORDS, control._ZONES_WORDS, control._CONTROL_WORDS
    assert all(size <= 8 * words for size, words in zip(sizes[2:], rooms, strict=True))


def test_the_first_released_tuning_still_opens_whole():
    model = l3.load(TESTS / "formats" / "model-3-tuned.l3")
    assert model.tuning.header() == full_tuning().header()
    np.testing.assert_array_equal(model.tuning.shading.values, full_tuning().shading.values)
    camera = control.Control(model.tuning)
    camera._tuning = control.OpenTuning((TESTS / "formats" / "tuning-1.bin").read_bytes())
    camera.controls.kelvin = 2856
    parameters = camera.prepare()
    np.testing.assert_allclose(np.divide(parameters.neutral[:3], 65536), [0.9, 1, 0.3], atol=1e-4)
    matrix = np.reshape(parameters.matrix[:9], (3, 3)) / 65536 * [0.9, 1, 0.3]
    np.testing.assert_allclose(matrix, model.tuning.matrices.values[0], atol=1e-3)


def sloping_frame(tile):
    """Its gains rise in a plane, to another height at each site."""
    shape, places = (24, 36), np.linspace(0, 1, 2)
    plane = 1 + places[:, None] + places / 2
    maps = [GainMap(plane + y + x / 2, np.s_[y::2], np.s_[x::2], (0, 0), (1, 1)) for y, x in np.ndindex(2, 2)]
    return l3.Raw(
        np.zeros(shape, np.uint16), l3.CFA.parse(tile), 0, 4095, shading=Shading(shape, tuple(maps))
    )


def test_a_frames_shading_keeps_its_slope_up_to_the_edges():
    raw = sloping_frame("RGGB")
    kept = Tuning.of(raw).shading_at(6504, raw.codes.shape)
    np.testing.assert_allclose(kept.gain(), raw.shading.gain(), rtol=1e-5)


def test_each_sites_shading_follows_it_into_a_shifted_frame():
    tuning = Tuning.of(sloping_frame("RGGB"))
    shifted = tuning.for_frame(replace(sloping_frame("GBRG"), shading=None))
    np.testing.assert_allclose(shifted.shading.values[0, :, 0, 0], [2, 2.5, 1, 1.5], rtol=1e-5)
