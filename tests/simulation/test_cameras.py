import pickle
from pathlib import Path

import numpy as np
import pytest

from l3.errors import L3Error
from l3.simulation import Channel, Sensor, Setup, camera_names, load_camera, load_scene, simulate

SAMPLE = Path(__file__).parents[1] / "formats" / "camera-1.toml"
BAYER = '[cfa]\ntile = "RG/GB"\n'
MONO = '[cfa]\ntile = "M"\n[channels]\n'


def written(folder, text, encoding="utf-8"):
    path = folder / "mine.toml"
    path.write_bytes(text.encode(encoding))
    return path


def at(camera, channel, wavelength_nm):
    return camera.curves.select(channel).resample([wavelength_nm]).values.item()


def test_format_1_is_read():
    camera = load_camera(SAMPLE)
    assert (camera.name, str(camera.cfa), camera.optics.f_number) == ("sample", "RG/WB", 2.8)
    assert (camera.sensor.white_level, camera.sensor.hot_pixels) == (1023, ((3, 5),))
    assert at(camera, "G", 510) == pytest.approx(0.2)
    assert at(camera, "B", 500) == pytest.approx(0.15, rel=1e-3)
    assert camera.exposures_s * 60 == pytest.approx([1, 1, 1, 0.25])


def test_left_out_keys_are_the_thesis_values(tmp_path):
    camera = load_camera(written(tmp_path, '[cfa]\ntile = "RG/WB"'))
    assert camera.fingerprint() == load_camera("rgbw").fingerprint()
    volts_per_electron = 200e-6  # table 3.1
    sensor = camera.sensor
    volts = np.array([sensor.full_well_e, sensor.read_noise_e, sensor.dsnu_e, sensor.dark_current_e_per_s])
    assert volts * volts_per_electron == pytest.approx([1.8, 1.34e-3, 1.41e-3, 0.01e-3])
    assert camera.curves.values.max(axis=1) == pytest.approx([0.4, 0.4, 0.4, 0.6])


@pytest.mark.parametrize("name", camera_names())
def test_built_in_cameras_measure_white_as_they_say_and_can_be_saved(name, tmp_path):
    setup = Setup(load_camera(name).replace(microlens_imbalance=0, crosstalk=0))
    capture = setup.capture(
        load_scene("uniform", size=(12, 12)), setup.white_luminance_cd_m2 / 10, noise=False
    )
    neutral = np.array(setup.input.neutral)[setup.camera.cfa.indices(12, 12)]
    assert capture.raw.linear() == pytest.approx(neutral / 10, abs=max(2e-4, 0.5 / setup.input.span))
    assert np.allclose(capture.ideal, np.array(setup.output.white) / 10, rtol=1e-4)
    setup.camera.save(tmp_path / "copy.toml")
    assert load_camera(tmp_path / "copy.toml") == setup.camera


def test_curves_from_files_multiply_and_are_saved_inside_the_camera(tmp_path):
    (tmp_path / "dyes.csv").write_text("nm,dye,cut\n400,0.2,0.5\n500,0.6,0.5\n600,0.4,0.5\n700,0.2,0.0\n")
    np.save(tmp_path / "spot.npy", np.ones((3, 3)))
    text = MONO + 'M = { curve = ["dyes.csv:dye", "dyes.csv:CUT"] }\n[optics]\npsf = "spot.npy"'
    camera = load_camera(written(tmp_path, text)).replace(name='a "b" \\ é')
    assert at(camera, "M", 550) == pytest.approx(0.25)
    (tmp_path / "dyes.csv").write_text("nm,dye,cut\n400,0.2,0.5\n500,0.7,0.5\n600,0.4,0.5\n700,0.2,0.0\n")
    assert load_camera(tmp_path / "mine.toml").fingerprint() != camera.fingerprint()
    camera.save(tmp_path / "elsewhere" / "saved.toml")
    assert load_camera(tmp_path / "elsewhere" / "saved.toml") == camera
    assert load_camera(camera.to_dict()) == pickle.loads(pickle.dumps(camera)) == camera


def test_the_fingerprint_changes_with_every_value():
    camera = load_camera("quad-bayer").replace(microlens_px=2, conversion_gain_ratio=2)
    others = {"psf": [[1]], "motion_px_per_s": (1, 0), "hot_pixels": [(0, 0)], "dead_pixels": [(0, 0)]}
    others |= {"binning_mode": "digital", "phase_correction": "none", "clip_level": 4000, "microlens_px": 1}
    others |= {"phase_pixels": [(0, 0)], "phase_period": (8, 8), "companding": [(9999, 4095)]}
    changed = [camera.replace(channels={**camera.channels, "R": Channel(curve="flat")})]
    for key, value in {**dict(camera.optics), **dict(camera.sensor)}.items():
        step = 1 if Sensor.model_fields.get(key) and Sensor.model_fields[key].annotation is int else 0.01
        changed.append(camera.replace(**{key: others[key] if key in others else value + step}))
    assert len({own.fingerprint() for own in [camera, *changed]}) == len(changed) + 1
    assert camera.replace(name="other", gain=1.0, f_number=4).fingerprint() == camera.fingerprint()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize("case", [str.upper, str])
def test_encodings_line_ends_and_letter_case_change_nothing(tmp_path, encoding, newline, case):
    text = case(SAMPLE.read_text()).replace("\n", newline).replace("= ", "=\N{NO-BREAK SPACE}")
    camera, clean = load_camera(written(tmp_path, text, encoding)), load_camera(SAMPLE)
    assert camera.fingerprint() == clean.fingerprint()


def test_channel_names_match_the_tile_in_any_case(tmp_path):
    assert at(load_camera(written(tmp_path, MONO + 'm = { curve = "Flat", peak = 0.5 }')), "M", 500) == 0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("format = 3\n" + BAYER, "format 3.*Upgrade"),
        (BAYER + "[sensr]\nbits = 10", "unknown section 'sensr'. Did you mean 'sensor'"),
        (BAYER + "[sensor]\nread_nois_e = 1", "unknown key 'read_nois_e'. Did you mean 'read_noise_e'"),
        (BAYER + "[sensor]\nf_number = 2", r"Move it under \[optics\]"),
        (BAYER + "[sensor]\nfill_factor = 45", "fill_factor = 45 is impossible.*less than or equal to 1"),
        (BAYER + "[sensor]\npixel_um = -2", "pixel_um = -2 is impossible"),
        (BAYER + "[sensor]\npixel_um = nan", "pixel_um = nan is impossible"),
        (BAYER + "[sensor]\nbits = 10.5", "bits = 10.5 is impossible"),
        (BAYER + "[sensor]\ngain = true", "gain = true is impossible"),
        (BAYER + "[sensor]\nbits = 6", "black_level = 64 leaves no range"),
        (BAYER + "[sensor]\nbits = 8\nBITS = 9", "bits is given twice"),
        (BAYER + "[sensor]\npixel_um = 2,2", "line 4.*decimal point"),
        (BAYER + "[optics]\ndistance_m = 0.001", "within the focal length"),
        (BAYER + "[optics]\npsf = [[1, 1], [1, 1]]", "no centre pixel"),
        (BAYER + '[optics]\npsf = "none.npy"', "none.npy cannot be read"),
        ('[cfa]\ntile = "RG/GX"', "unknown channel 'X'"),
        ('[cfa]\ntile = "RG/G"', "unequal rows"),
        ("[cfa]\ntile = 4", "not text"),
        (MONO + 'M = "silicon"', "channel M: .*not a table"),
        (MONO + 'M = { curve = "silikon" }', "channel M: unknown curve 'silikon'. Did you mean 'silicon'"),
        (MONO + "M = { curve = 3 }", "channel M: curve = .* is impossible. Give a name"),
        (MONO + 'M = { curve = "gone.csv:G" }', "channel M: .*gone.csv"),
        (MONO + "M = { centre_nm = 500 }", "both `centre_nm` and `fwhm_nm`"),
        (MONO + "M = { centre_nm = 0.5, fwhm_nm = 30 }", "centre_nm = 0.5 is impossible"),
        (MONO + 'M = { curve = "flat", peak = 40 }', "peak = 40 is impossible"),
        (MONO + "M = { curve = { wavelengths_nm = [400, 700], values = [1, 200] } }", "Give its `peak`"),
        (MONO + "M = { curve = { wavelengths_nm = [4000, 7000], values = [1, 1] } }", "zero from 300"),
        (
            MONO + 'M = { curve = "nikon-5100:R", centre_nm = 2000, fwhm_nm = 10 }',
            "channel M: .*zero from 300",
        ),
    ],
)
def test_each_mistake_gets_its_own_message(tmp_path, text, message):
    with pytest.raises(L3Error, match=f"mine.toml: .*{message}"):
        load_camera(written(tmp_path, text))


def test_unknown_names_get_a_suggestion():
    with pytest.raises(L3Error, match="Did you mean 'bayer'"):
        load_camera("bayr")
    with pytest.raises(L3Error, match="Did you mean 'gain'"):
        load_camera("bayer").replace(gian=2)
    for keyword, message in ("illuminant", "not an illuminant"), ("target", "not a target"):
        with pytest.raises(L3Error, match=message):
            simulate("bayer", "uniform", **{keyword: "other"})


@pytest.mark.parametrize("illuminant", ["D65", "A", "LED-B3"])
@pytest.mark.parametrize(
    ("name", "spare"),
    [
        ("bayer", ""),
        ("rccb", ""),
        ("ryyb", ""),
        ("rgb-ir", ""),
        ("sixteen-band", ""),
        ("rgbw", "W"),
        ("hdr", "RGB"),
    ],
)
def test_only_channels_that_colour_can_do_without_are_spare(name, spare, illuminant):
    input = Setup(name, illuminant=illuminant).input
    assert [c for c, level in zip(input.cfa.channels, input.neutral, strict=True) if level > 1] == list(spare)
    assert 1 in input.neutral


def test_a_channel_that_the_light_misses_keeps_its_whole_range():
    camera = load_camera("rgbw")
    camera = camera.replace(channels={**camera.channels, "W": Channel(centre_nm=900, fwhm_nm=50, peak=0.3)})
    assert Setup(camera, illuminant="LED-B3").input.ceilings[3] == camera.sensor.white_level
