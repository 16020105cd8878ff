"""Binning, HDR pixels, microlenses, phase pixels, field blur and glare, against closed forms."""

import numpy as np
import pytest

from l3 import L3Error, read_raw, write_raw
from l3.simulation import Scene, Setup, load_camera, load_scene, read_out, simulate
from l3.simulation.hdr import merged_electrons
from l3.simulation.sensor import dark_variance_e2
from l3.training import Simulated

SIDE = 240
QUAD = load_camera("quad-bayer").replace(read_noise_e=4, dsnu_e=1, prnu=0.01, bits=14, black_level=256)
CAR = load_camera("automotive-hdr").replace(dark_current_e_per_s=0)
LINES_NM = np.arange(400.0, 701, 10)


def flat(camera, mean_e, seed=0, shape=(SIDE, SIDE), **keywords):
    """A frame in electrons."""
    rng = None if seed is None else np.random.default_rng(seed)
    codes = read_out(camera, np.full(shape, mean_e, np.float32), rng, mosaicked=True, **keywords)
    sensor = camera.binned().sensor
    return (codes - float(sensor.black_level)) / sensor.codes_per_electron


@pytest.mark.parametrize("mean_e", [2, 50, 5000])
@pytest.mark.parametrize(("mode", "reads"), [("charge", 1), ("digital", 4)])
def test_binnings_snr(mode, reads, mean_e):
    frame = flat(QUAD.replace(binning=2, binning_mode=mode), 4 * mean_e)
    variance = 4 * (mean_e + 1**2 + (0.01 * mean_e) ** 2) + reads * 4**2
    assert frame.mean() / frame.std() == pytest.approx(4 * mean_e / variance**0.5, rel=0.02)


def test_digital_binning_is_the_sum_of_full_size_codes():
    camera = QUAD.replace(bits=10, black_level=32, row_noise_e=2, adc_noise_codes=0.3)
    summed = flat(camera, 20, shape=(4000, 40)).reshape(2000, 2, 20, 2).sum(axis=(1, 3))
    binned = camera.replace(binning=2, binning_mode="digital")
    frame = flat(binned, 80, shape=(2000, 20))
    assert (frame.mean(), frame.std()) == pytest.approx((summed.mean(), summed.std()), rel=0.02)
    input = Setup(binned).input
    assert (str(input.cfa), input.black_level, input.white_level) == ("RG/GB", 128, 4092)


@pytest.mark.parametrize(
    ("mean_e", "sensitivity", "read_e", "step_e"),
    [
        (3, 1, 0.85, 1),
        (3000, 1, 0.85, 1),
        (5000, 1, 5, 5.5),
        (19000, 1, 5, 5.5),
        (21000, 0.01, 3, 2.6),
        (9e5, 0.01, 3, 2.6),
    ],
)
def test_each_level_has_the_snr_of_the_read_that_serves_it(mean_e, sensitivity, read_e, step_e):
    own_e = mean_e * sensitivity
    variance = own_e + (0.005 * own_e) ** 2 + read_e**2 + 0.3**2 + step_e**2 / 12
    frame = merged_electrons(
        CAR.replace(companding=()), np.full((SIDE, SIDE), mean_e), np.random.default_rng(0)
    )
    assert frame.mean() == pytest.approx(mean_e, rel=0.01)
    assert frame.mean() / frame.std() == pytest.approx(own_e / variance**0.5, rel=0.015)


@pytest.mark.parametrize(("mean_e", "slope"), [(500, 1), (10_000, 16), (100_000, 384), (800_000, 1539)])
def test_companding_adds_the_noise_of_its_steps(mean_e, slope):
    field = np.full((SIDE, SIDE), mean_e)
    plain, companded = (
        merged_electrons(camera, field, np.random.default_rng(0))
        for camera in (CAR.replace(companding=()), CAR)
    )
    assert np.abs(companded - plain).max() <= 0.51 * slope
    if slope > 1:
        assert np.std(companded - plain) == pytest.approx(slope / 12**0.5, rel=0.03)


def test_a_frame_is_linear_over_120_db_or_its_dark_16_bits():
    levels_e = np.geomspace(1e3, 1e6, 64, dtype=np.float32)[None]
    assert flat(CAR, levels_e, None, (1, 64)) == pytest.approx(levels_e, rel=0.01)
    dark = flat(CAR.replace(digital_gain=16), levels_e, None, (1, 64))
    assert dark == pytest.approx(np.minimum(levels_e, 1.04e6 / 16), rel=0.01)


@pytest.mark.parametrize(
    "camera",
    [
        QUAD.replace(adc_noise_codes=5, row_noise_e=1, dark_current_e_per_s=600, gain=2),
        QUAD.replace(binning=2, binning_mode="digital"),
        CAR.replace(companding=(), digital_gain=16 / 3, dsnu_e=3),
        CAR.replace(small_sensitivity=0, companding=(), gain=4, dsnu_e=2),
    ],
)
def test_the_dark_variance_is_that_of_a_dark_frame_and_the_trainer_knows_it(camera):
    sensor = camera.binned().sensor
    variance_e2 = flat(camera, 1, shape=(1000, 100)).var() - 1
    assert dark_variance_e2(sensor, sensor.exposure_s, sensor.codes_per_electron) == pytest.approx(
        variance_e2, rel=0.03
    )
    noise = Simulated(camera, ["uniform"], reading={"size": (16, 16)}, progress=False).noise
    assert (noise.read / noise.shot) ** 2 == pytest.approx(variance_e2, rel=0.03)


def test_microlens_imbalance_grows_toward_the_corners_and_varies_between_crops():
    camera = QUAD.replace(microlens_px=2, microlens_imbalance=0.1, prnu=0)
    frame = flat(camera, 4000, None) / 4000
    assert frame[-2:, -2:] == pytest.approx(np.array([[0.9, 1], [1, 1.1]]), abs=0.002)
    assert frame[120:122, 120:122] == pytest.approx(np.ones((2, 2)), abs=0.002)
    crops = flat(camera, 4000, shape=(2000, 8, 8)) / 4000
    steps = (crops[..., 1::2] - crops[..., ::2]).mean(axis=(1, 2))
    assert steps.std() == pytest.approx(0.1 / 3**0.5, rel=0.03)
    assert np.ptp(flat(camera.replace(binning=2), 4000, None)) == 0


def test_phase_pixels_are_dim_or_noisy_at_their_sites():
    camera = QUAD.replace(phase_pixels=[(1, 2)], phase_period=(4, 8), prnu=0)
    dim = flat(camera.replace(phase_correction="none"), 1000, None, (8, 16))
    assert np.argwhere(np.abs(dim - 500) < 1).tolist() == [[1, 2], [1, 10], [5, 2], [5, 10]]
    sites = flat(camera, 1000, shape=(SIDE, 8 * SIDE), same_sensor=True)[1::4, 2::8]
    assert (sites.mean(), sites.std()) == pytest.approx((1000, 2 * (500 + 17) ** 0.5), rel=0.03)
    crops = flat(camera.replace(phase_correction="none"), 1000, shape=(50, 4, 8)) < 750
    assert np.argwhere(crops.any(axis=0)).tolist() == [[1, 2], [1, 6]], "a crop may start at any tile"


def exposed(pattern, **changes):
    scene = Scene(pattern[..., None], LINES_NM, basis=np.ones((1, len(LINES_NM))))
    return Setup(load_camera("monochrome").replace(**changes), target="camera").expose(scene)


def test_blur_grows_as_the_square_of_the_radius():
    wave = np.cos(0.4 * np.pi * (np.arange(400) + 0.5))
    sharp, soft = (exposed(1 + wave[None] / 2, corner_blur_um=um).electrons[0, :, 0] for um in (0, 2.2))
    for place in 200, 300, 350, 390:
        deviation_px = ((place - 199.5) / 199.5) ** 2
        found = (soft[place] - soft.mean()) / (sharp[place] - sharp.mean())
        assert found == pytest.approx(np.exp(-2 * (np.pi * deviation_px * 0.2) ** 2), rel=0.015)


def test_veiling_glare_lifts_black_in_the_frame_and_not_in_the_ideal():
    pattern = np.repeat([[0.0, 1.0]], 100, axis=1)
    clear, veiled = (exposed(pattern, veiling_glare=share) for share in (0, 0.04))
    np.testing.assert_allclose(
        veiled.electrons, 0.96 * clear.electrons + 0.04 * clear.electrons.mean(), rtol=1e-5
    )
    assert np.array_equal(veiled.ideal, clear.ideal)


@pytest.mark.parametrize(
    ("variant", "message"),
    [
        ("bayer:binning=2", "binning = 2 does not divide the tile RG/GB"),
        ("phone-quad:binning=3", "binning = 3 does not divide"),
        ("phone-quad:binning_mode=analog", "'charge' or 'digital'"),
        ("bayer:microlens_px=2", "microlens_px = 2 does not divide"),
        ("bayer:microlens_imbalance=0.1", "Give `microlens_px`"),
        ("bayer:companding=[[1024,1024],[4095,900]]", "companding curve falls"),
        ("bayer:small_sensitivity=0.5:small_full_well_e=100", "adds no range"),
        ("bayer:digital_gain=2", "Use `gain`"),
        ("bayer:phase_pixels=[[20,0]]", "outside `phase_period`"),
        ("phone-nine-cell:phase_period=[32,32]", "not made of whole tiles"),
        ("bayer:clip_level=5000", "more than 12 bits"),
        ("bayer:pixel=2", "Did you mean 'pixel_um'"),
    ],
)
def test_impossible_pixels_are_refused(variant, message):
    with pytest.raises(L3Error, match=message):
        load_camera(variant)


def test_a_name_can_carry_changes():
    name = "phone-quad:binning=2:binning_mode=digital:f_number=2.8"
    changed = load_camera("phone-quad").replace(name=name, binning=2, binning_mode="digital", f_number=2.8)
    assert load_camera(name) == changed


def test_a_companded_frame_comes_back_from_a_dng_and_from_the_sensors_own_codes(tmp_path):
    raw = simulate("automotive-hdr", load_scene("night", size=(48, 64)), luminance_cd_m2=20).raw
    write_raw(tmp_path / "a.dng", raw)
    np.save(tmp_path / "a.npy", sent := np.searchsorted(raw.linearisation, raw.codes).astype(np.uint16))
    assert sent.max() < 4096 < raw.codes.max()
    bare = read_raw(
        tmp_path / "a.npy",
        cfa="RGGB",
        black_level=64,
        white_level=CAR.sensor.linear_white,
        companding=CAR.sensor.companding,
    )
    for again in read_raw(tmp_path / "a.dng"), bare:
        assert again.linear() == pytest.approx(raw.linear(), abs=1e-7)
        assert len(np.unique(again.codes)) == len(np.unique(sent))
    assert np.diff(raw.linearisation)[:1024].tolist() == [1] * 1024  # every code of the shadows is its own
