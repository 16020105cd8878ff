from dataclasses import replace

import numpy as np
import pytest
from raw_samples import BAYER, QUAD, scene, write_dng

from l3 import CFA, L3Error, read_raw
from l3.levelling import codes_for
from l3.specs import Input

RGGB = CFA.parse("RGGB")
MODEL = Input(RGGB, 64, 4095, (0.5, 1.0, 0.75))


def lamp(tile, brightness, noise, softness=0.01):
    """A grey wall, and a lamp on its right."""
    y, x = np.indices((96, 144))
    light = 0.15 + brightness / (1 + np.exp(((100 - x) / softness).clip(-50, 50)))
    codes = 64 + 4031 * light * np.take((0.5, 1, 0.75), tile[y % len(tile), x % len(tile)])
    return np.rint(codes + np.random.default_rng(0).normal(0, noise, x.shape))


@pytest.mark.parametrize("tile", [BAYER, QUAD], ids=["bayer", "quad"])
@pytest.mark.parametrize("clip", [3900, 2600])
@pytest.mark.parametrize(("brightness", "softness"), [(8, 0.01), (8, 0.8), (1, 0.01), (2, 12)])
def test_a_clip_below_white_is_found_at_any_edge_in_files_and_bare_codes(
    tile, clip, brightness, softness, tmp_path
):
    codes = lamp(tile, brightness, 8, softness).clip(0, clip).astype("u2")
    np.save(tmp_path / "a.npy", codes)
    tagged = read_raw(write_dng(tmp_path / "a.dng", codes, tile))
    for raw in tagged, read_raw(tmp_path / "a.npy", defaults=MODEL, cfa=tagged.cfa):
        assert raw.white_level == clip
        assert f"pile up at {clip}" in raw.notes[0]
    assert read_raw(tmp_path / "a.dng", white_level=4095).white_level == 4095


def test_a_clip_that_varies_a_little_from_pixel_to_pixel_is_found(tmp_path):
    ceilings = np.random.default_rng(1).normal(3700, 1.5, (96, 144))
    codes = np.minimum(lamp(BAYER, 2, 12, 12), ceilings).astype("u2")
    assert 3694 <= read_raw(write_dng(tmp_path / "a.dng", codes)).white_level <= 3700


def shot(codes, seed=2):
    return np.rint(codes + np.random.default_rng(seed).normal(size=codes.shape) * np.sqrt(0.4 * codes))


def clip_codes(raw):
    return 64 + raw.ceilings * (raw.white_level - 64)


@pytest.mark.parametrize("tile", [BAYER, QUAD], ids=["bayer", "quad"])
@pytest.mark.parametrize("clips", [(4095, 3940, 4095), (3000, 3900, 3500), (900, 1700, 1300)])
@pytest.mark.parametrize("softness", [0.01, 8])
def test_each_channel_has_its_own_clip(tile, clips, softness, tmp_path):
    sites = np.tile(tile, (96 // len(tile), 144 // len(tile)))
    codes = np.minimum(shot(lamp(tile, 8, 0, softness)), np.take(clips, sites)).astype("u2")
    raw = read_raw(write_dng(tmp_path / "a.dng", codes, tile))
    assert clip_codes(raw) == pytest.approx(clips)
    model = replace(MODEL, cfa=raw.cfa)
    balanced = model.normalise(codes_for(raw, model)[0]) / np.take(MODEL.neutral, sites)
    assert np.ptp(balanced[:, -8:]) < 2e-3  # blown is white


@pytest.mark.parametrize(("mean", "deviation"), [(40, 15), (100, 8), (150, 35), (15, 5)])
@pytest.mark.parametrize("softness", [0.01, 8])
@pytest.mark.parametrize("form", ["u2", "f4"])
def test_a_ragged_clip_starts_under_nearly_all_its_codes(mean, deviation, softness, form, tmp_path):
    dark = np.random.default_rng(1).normal(mean, deviation, (96, 144)).clip(0)
    codes = np.minimum(shot(lamp(BAYER, 8, 0, softness)), 4095 - dark).astype(form)
    raw = read_raw(write_dng(tmp_path / "a.dng", codes))
    ceilings = raw.ceilings[raw.cfa.indices(96, 8)]
    assert (raw.linear()[:, -8:] >= 0.995 * ceilings).mean() > 0.995
    assert ceilings.min() > 1 - (mean + 6 * deviation) / 4031


@pytest.mark.parametrize("brightness", [0.1, 0.4, 0.75, 0.8])
def test_a_wall_with_shot_noise_is_no_clip_at_any_level(brightness, tmp_path):
    for tile in BAYER, np.ones((2, 2), int):
        raw = read_raw(
            write_dng(tmp_path / "a.dng", shot(lamp(tile, brightness, 0)).clip(0, 4095).astype("u2"))
        )
        assert (raw.white_level, raw.clip_levels) == (4095, None)


@pytest.mark.parametrize("shot_codes", [0.05, 0.4])
def test_a_flat_near_white_is_no_clip_for_being_smoother_than_the_cloth_beside_it(shot_codes, tmp_path):
    rng, (y, x) = np.random.default_rng(0), np.indices((96, 144))
    cloth = 0.5 + 0.2 * np.sin(x / 1.3 + 2 * np.sin(y / 5)) * np.sin(y / 1.7)
    light = 4031 * np.where(x < 50, 0.93, cloth) * np.take((0.5, 1, 0.75), BAYER[y % 2, x % 2])
    codes = np.rint(64 + rng.normal(light, np.sqrt(shot_codes * light))).astype("u2")
    assert read_raw(write_dng(tmp_path / "a.dng", codes)).notes == ()


@pytest.mark.parametrize("noise", [0, 1, 2, 8])
@pytest.mark.parametrize("softness", [0.01, 3])
def test_a_flat_bright_patch_is_no_clip(noise, softness, tmp_path):
    raw = read_raw(write_dng(tmp_path / "a.dng", lamp(BAYER, 0.7, noise, softness).astype("u2")))
    assert (raw.white_level, raw.notes) == (4095, ())


@pytest.mark.parametrize(
    ("bits", "model"), [(10, MODEL), (14, MODEL), (10, Input(RGGB, 2048, 16383, (1, 1, 1)))]
)
def test_a_pgm_of_another_depth_does_not_take_the_models_levels(bits, model, tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 72 48 %d\n" % (2**bits - 1) + scene(10).astype(">u2").tobytes())
    with pytest.raises(L3Error, match=f"codes up to {2**bits - 1}.*--bits"):
        read_raw(tmp_path / "a.pgm", defaults=model)
    raw = read_raw(tmp_path / "a.pgm", defaults=model, bits=bits)
    assert (raw.black_level, raw.white_level) == (0, 2**bits - 1)
    assert "black is taken as 0" in raw.notes[0]


def test_a_pgm_of_the_models_depth_clips_at_its_maximum(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 72 48 4000\n" + scene().astype(">u2").tobytes())
    raw = read_raw(tmp_path / "a.pgm", defaults=MODEL)
    assert (raw.black_level, raw.white_level) == (64, 4000)


def test_codes_that_all_lie_below_black_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", scene(10))
    with pytest.raises(L3Error, match="below the model's black level of 2048"):
        read_raw(tmp_path / "a.npy", defaults=Input(RGGB, 2048, 16383, (1, 1, 1)))


def test_companding_is_undone_for_bare_codes_only(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[0, 1024], [1536, 2048]], "u2"))
    raw = read_raw(tmp_path / "a.npy", cfa="RGGB", companding="1024:1024,17408:2048")
    assert (raw.codes.tolist(), raw.white_level) == ([[0, 1024], [9216, 17408]], 17408)
    raw = read_raw(tmp_path / "a.npy", cfa="RGGB", companding=[(1024, 1024), (1048560, 2048)])
    assert (raw.codes[0, 1], raw.white_level) == (1024, 1048560)
    with pytest.raises(L3Error, match=r"a\.npy: .*past the limit of 24 bits"):
        read_raw(tmp_path / "a.npy", cfa="RGGB", companding=[(1024, 1024), (2**24, 2048)])
    with pytest.raises(L3Error, match="Leave --companding out"):
        read_raw(write_dng(tmp_path / "a.dng", scene()), companding="65535:4095")
