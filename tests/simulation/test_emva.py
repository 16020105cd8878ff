"""EMVA 1288: the reference program's figures, a sheet as a camera file, and a camera's own data sheet."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from l3 import L3Error
from l3.simulation import Channel, load_camera, read_out
from l3.simulation.calibration import calibrate_emva
from l3.simulation.calibration.emva import fit_transfer
from l3.simulation.data_sheet import measure_camera
from l3.simulation.data_sheet_page import write_data_sheet
from l3.util.notes import collected

# What emva1288 1.0.2 gives for the standard's first reference set.
REFERENCE = {
    "gain_codes_per_e": 0.2811,
    "quantum_efficiency": 0.4496,
    "read_noise_e": 10.89,
    "saturation_capacity_e": 14325,
}
SHEET = {
    "quantum_efficiency_percent": 44.96,
    "wavelength_nm": 545,
    "gain_dn_per_e": 0.2811,
    "dark_noise_e": 10.89,
    "saturation_capacity_e": 14325,
    "prnu_percent": 0.265,
    "dynamic_range_db": 61.95,
}


def from_sheet(sheet=SHEET, tile="W", **sensor):
    return load_camera({"cfa": {"tile": tile}, "sensor": sensor, "emva": sheet})


def write_series(camera, folder, levels=24, side=128):
    """Simulate the standard's measurement at 545 nm, and give its descriptor."""
    sensor, rng = camera.sensor, np.random.default_rng(0)
    efficiencies = camera.curves.resample([545]).values[:, 0] * sensor.fill_factor
    shares = np.append(np.linspace(0.03, 0.7, levels // 2), np.linspace(0.94, 1.04, levels // 2))
    lines = ["v 3.0", f"n {sensor.bits} {side} {side}"]
    for number, share in enumerate([0, *shares]):
        photons = share * sensor.full_well_e / efficiencies.max()
        lines.append(f"b 1e6 {photons}" if share else "d 1e6")
        light = np.broadcast_to(photons * efficiencies, (2, side, side, len(efficiencies)))
        for letter, frame in zip("ab", read_out(camera, light, rng, same_sensor=True), strict=True):
            np.save(folder / f"{number}{letter}.npy", frame)
            lines.append(f"i .\\{number}{letter}.npy")
    (folder / "series.txt").write_text("\n".join(lines))
    return folder / "series.txt"


def test_real_frames_give_the_reference_figures_and_so_does_the_camera_made_from_them(data, run, tmp_path):
    descriptor = data / "calibration" / "emva-basler-ccd" / "EMVA1288_Data.txt"
    result = run("calibrate", "--emva", descriptor, "--json", "-o", tmp_path / "a.toml", "--wavelength", 545)
    found = json.loads(result.stdout)
    assert {key: found[key] for key in REFERENCE} == pytest.approx(REFERENCE, rel=0.002)
    assert found["dynamic_range_db"] == pytest.approx(61.95, abs=0.02)
    assert found["full_well_e"] == pytest.approx(14325, rel=0.03)
    again = calibrate_emva(write_series(load_camera(tmp_path / "a.toml"), tmp_path), progress=False).info()
    assert {key: again[key] for key in REFERENCE} == pytest.approx(REFERENCE, rel=0.03)


def test_a_camera_made_from_a_sheet_returns_its_figures(tmp_path):
    with collected() as notes:
        camera = from_sheet()
        found = calibrate_emva(write_series(camera, tmp_path), progress=False).info()
    assert {key: found[key] for key in REFERENCE} == pytest.approx(REFERENCE, rel=0.03)
    assert (camera.sensor.bits, camera.sensor.dsnu_e, notes) == (12, 0, [])
    sheet = measure_camera(camera)
    figures = [sheet[key] for key in ("gain_codes_per_e", "dark_noise_e", "saturation_capacity_e")]
    assert figures == pytest.approx([0.2811, 10.89, 14325], rel=0.03)
    assert sheet["dynamic_range_db"] == pytest.approx(61.95, abs=0.26)


def test_a_colour_sensor_needs_its_tile_and_is_measured_in_one_channel(tmp_path):
    descriptor = write_series(from_sheet(tile="RG/GB"), tmp_path, levels=8)
    with pytest.raises(L3Error, match="Give its tile with --cfa"):
        calibrate_emva(descriptor, progress=False)
    assert calibrate_emva(descriptor, cfa="RGGB", progress=False).quantum_efficiency == pytest.approx(
        0.4496, rel=0.03
    )


@pytest.mark.parametrize(
    "figures",
    [
        {"inverse_gain_e_per_dn": 3.557, "saturation_capacity_ke": 14.325, "dark_noise_dn": 3.075},
        {"gain_dn_per_e": 0.2811, "snr_max_db": 41.56, "dynamic_range_db": 61.95},
        {
            "gain_dn_per_e": 0.2811,
            "saturation_capacity_photons": 31862,
            "sensitivity_threshold_photons": 25.44,
        },
    ],
)
def test_every_printed_unit_gives_the_same_sensor(figures):
    sensor, wanted = from_sheet({"quantum_efficiency_percent": 44.96, **figures}).sensor, from_sheet().sensor
    for key in "codes_per_electron", "full_well_e", "read_noise_e":
        assert getattr(sensor, key) == pytest.approx(getattr(wanted, key), rel=0.002)


def test_a_colour_sheet_scales_each_channel_and_figures_that_disagree_are_noted():
    with collected() as notes:
        sheet = {**SHEET, "quantum_efficiency_percent": {"R": 30, "G": 40, "B": 35}, "dynamic_range_db": 70}
        camera = from_sheet({**sheet, "wavelength_nm": {"G": 530}}, "RG/GB", fill_factor=0.5)
    assert camera.curves.values.max(axis=1) == pytest.approx([0.6, 0.8, 0.7], rel=0.01)
    assert "dynamic_range_db would make dark_noise_e" in notes[0][1]


@pytest.mark.parametrize(
    ("changes", "sensor", "message"),
    [
        ({"quantum_efficiency_percent": 0.45}, {}, "not in percent"),
        ({"gain_dn_per_e": 3.557}, {"bits": 12}, "not its inverse"),
        ({"saturation_capacity_e": None}, {}, "saturation_capacity_e is missing"),
        ({"gain_dn_per_e": None, "dsnu_dn": 1}, {}, "dsnu_dn needs gain_dn_per_e"),
        ({"wavelength_nm": 900}, {}, "electrons a photon"),
        ({"quantum_efficiency_percent": {"X": 40}}, {}, "no channel 'X'"),
        ({}, {"read_noise_e": 3}, r"read_noise_e, and so does \[sensor\]"),
    ],
)
def test_impossible_sheets_are_refused(changes, sensor, message):
    with pytest.raises(L3Error, match=rf"\[emva\]: .*{message}"):
        from_sheet(SHEET | changes, **sensor)


@pytest.fixture(scope="module")
def small_series(tmp_path_factory):
    return write_series(from_sheet(), tmp_path_factory.mktemp("emva"), levels=6, side=24)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3b.npy", "gone.npy", "1 of its 14 frames are missing, the first being .*gone.npy"),
        ("i .\\3b.npy", "", "line 12: frames are missing"),
        ("d 1e6", "d 2e6", "dark frames of 1000000 ns are missing"),
        ("n 12 24 24", "n 12 32 24", "has 24x24 pixels, but the descriptor says 32x24"),
        ("n 12 24 24", "", "Add the line n BITS"),
        ("d 1e6", "d 1 ms", "line 3: 'd 1 ms' is not understood"),
        ("v 3.0", "time,photons", "line 1: .* has no place"),
    ],
)
def test_faulty_descriptors_are_refused(small_series, old, new, message):
    path = small_series.with_name("faulty.txt")
    path.write_text(small_series.read_text().replace(old, new))
    with pytest.raises(L3Error, match=f"faulty.txt: .*{message}"):
        calibrate_emva(path, progress=False)


@given(st.lists(st.tuples(st.integers(0, 300), st.sampled_from(b"0189-.e \nbdin\0\xff")), max_size=3))
def test_a_damaged_descriptor_gives_figures_or_a_message(small_series, damage):
    content = bytearray(small_series.read_bytes())
    for place, byte in damage:
        content[place % len(content)] = byte
    (path := small_series.with_name("damaged.txt")).write_bytes(content)
    try:
        json.dumps(calibrate_emva(path, progress=False).info(), allow_nan=False)
    except L3Error as error:
        assert "damaged.txt" in str(error) or ".npy" in str(error)


def test_the_data_sheet_shows_the_dip_the_range_and_the_mtf(tmp_path):
    camera = load_camera("automotive-hdr:veiling_glare=0")
    camera = camera.replace(channels={**camera.channels, "G": Channel(centre_nm=550, fwhm_nm=100, peak=1)})
    figures = write_data_sheet(camera, tmp_path)
    (dip,) = figures["snr_dips"]
    small_e = 0.01 * 20_760  # just past the switch
    assert dip["at_e"] == pytest.approx(0.9 * 22_000)
    assert 10 ** (dip["to_db"] / 20) == pytest.approx(
        small_e / (small_e + 3**2 + 2.6**2 / 12 + 1.1) ** 0.5, rel=0.03
    )
    assert figures["dynamic_range_db"] == pytest.approx(20 * np.log10(1.01e6 / 1.46), abs=0.26)

    curves = json.loads((tmp_path / "data-sheet.json").read_text())["curves"]
    f = np.array(curves["cycles_per_px"])
    angle = np.arccos(f / 3 * 0.55 * 1.6)
    lens = (2 * angle - np.sin(2 * angle)) / np.pi * np.exp(-2 * (np.pi * 0.8 / 3 * f) ** 2)
    assert curves["mtf"]["centre"] == pytest.approx(lens * np.sinc(0.8**0.5 * f), abs=0.01)
    assert (tmp_path / "data-sheet.png").stat().st_size > 10_000


@pytest.mark.parametrize("flickering", [(), (12,), (12, 13), (37,)])
def test_flicker_moves_neither_saturation_nor_the_gain(flickering):
    photons = np.arange(1, 51) * 400.0
    signals = np.minimum(photons / 4, 4000)
    variances = np.where(photons <= 16000, 0.5 * signals, np.random.default_rng(0).normal(-3, 1, 50))
    variances[list(flickering)] += 5000
    assert fit_transfer(photons, signals, variances) == pytest.approx((0.5, 0.25, 39))


@pytest.mark.parametrize("wrong", ["pixel_um = -1", "bits = 99", "pixel = 2", "bits = 8\nblack_level = 300"])
def test_a_fault_under_sensor_is_not_blamed_on_the_sheet(wrong, tmp_path):
    sheet = "".join(f"{key} = {value}\n" for key, value in SHEET.items())
    (tmp_path / "a.toml").write_text(f'[cfa]\ntile = "W"\n[sensor]\n{wrong}\n[emva]\n{sheet}')
    with pytest.raises(L3Error, match=r"a\.toml: \[sensor\]: "):
        load_camera(tmp_path / "a.toml")
