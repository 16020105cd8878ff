import json
from dataclasses import replace

import numpy as np
import pytest
from frames import BAYER, BLACK, NEUTRAL, NOISE, QUAD, WHITE, XTRANS, photograph, ramp
from PIL import Image

import l3
from l3.colour import XYZ_TO_SRGB
from l3.develop import develop, develop_sequence, shading_from_flat
from l3.exif import Exif
from l3.io.image_files import read_photo
from l3.specs import Noise

COLOURS = np.array(
    [(0.4, 0.4, 0.4), (0.4, 0.08, 0.08), (0.08, 0.4, 0.08), (0.08, 0.08, 0.4), (0.01, 0.01, 0.01)]
)
BARS = np.broadcast_to(COLOURS.repeat(48, axis=0), (96, 240, 3))
LOUD = Noise(shot=2e-3, read=4e-3)


@pytest.fixture(scope="module")
def auto():
    return l3.load("auto")


def middles(image):
    return image[12:-12].reshape(-1, 5, 48, 3)[:, :, 12:-12].mean(axis=(0, 2))


def grain(image):
    """In the grey bar."""
    return image[8:-8, 8:40].std(axis=(0, 1)).mean()


@pytest.mark.parametrize("tile", [BAYER, "GBRG", QUAD, str(l3.CFA.parse(XTRANS).shifted((1, 4)))])
@pytest.mark.parametrize("exposure", [1, 1 / 20])
def test_any_ordinary_tile_gives_linear_srgb(auto, tile, exposure):
    image = auto.render(photograph(BARS * exposure, tile))
    assert middles(image) / exposure == pytest.approx(COLOURS, abs=0.008)


def test_without_a_matrix_or_a_balance_the_channels_keep_their_scale(auto):
    cfa = l3.CFA.parse(BAYER)
    raw = l3.Raw(np.rint(cfa.sample(BARS) * 1000 + 23), cfa, 23, 1023)
    assert middles(auto.render(raw)) == pytest.approx(COLOURS, abs=0.002)
    assert middles(auto.render(raw, dtype="uint16")) == pytest.approx(COLOURS * 65535, abs=130)
    assert "--white-balance" in develop(auto, raw).notes[0]


def test_noise_is_measured_or_stated_and_denoising_turns_down(auto):
    raw = photograph(BARS, noise=LOUD)
    full, half, off = (grain(auto.render(raw, denoise=strength)) for strength in (1, 0.5, 0))
    assert 1.3 * full < half < off
    assert off > 3 * full
    told = auto.with_noise(LOUD).render(raw)
    assert grain(told) == pytest.approx(full, rel=0.25)
    assert np.array_equal(auto.render(replace(raw, noise=LOUD)), told)
    assert np.array_equal(develop(auto, replace(raw, noise=NOISE), noise=LOUD).image, told)


def test_the_command_is_the_same_with_or_without_the_name(auto, tmp_path, run, monkeypatch):
    monkeypatch.chdir(tmp_path)
    l3.write_raw("in/a.dng", photograph(BARS))
    assert not run("render", "auto", "in/a.dng", "-o", "named.npy").stderr
    run("render", "in/a.dng", "-o", "plain.npy")
    run("render", "in", "-o", "out", "--format", "npy")
    for name in "named.npy", "plain.npy", "out/a.npy":
        assert np.array_equal(np.load(name), auto.render(l3.read_raw("in/a.dng")))


def test_a_sequence_and_a_flat_frame(tmp_path, run, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lens = ramp(darkest=0.5, brightest=1)
    np.stack([photograph(lens * level).codes for level in (0.1, 0.2, 0.4)]).tofile("video.raw")
    photograph(lens * 0.8).codes.tofile("flat.raw")
    layout = "--size", "240x96", "--cfa", BAYER, "--black", BLACK, "--white", WHITE
    run("render", "video.raw", "--flat", "flat.raw", *layout, "--gain", 1, "-o", "out")
    for number, level in enumerate((0.1, 0.2, 0.4)):
        green = read_photo(f"out/video-000{number}.png")[..., 1].mean(axis=0) ** 2.2
        assert green == pytest.approx(np.full(240, 0.75 * level), rel=0.08)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["auto"], "no raw file follows"),
        (["atuo", "a.dng"], "Did you mean 'auto'"),
        (["missing.dng"], "missing.dng: cannot be read"),
        (["a.dng", "--cfa", "GM/YC"], "l3 train --like"),
        (["a.dng", "--denoise", "-1"], "0 (off)"),
        (["a.dng", "--noise", "5"], "like 2e-4,1e-3"),
        (["a.dng", "--matrix", "1,1,1,1,1,1,1,1,1"], "three colours"),
        (["bayer", "a.dng", "--denoise", "0"], "neural"),
        (["bayer", "a.dng", "--matrix", "1,0,0,0,1,0,0,0,1"], "--like"),
        (["a.dng", "--flat", "small.dng"], "another size"),
    ],
)
def test_mistakes_name_their_remedy(arguments, words, tmp_path, run, monkeypatch):
    monkeypatch.chdir(tmp_path)
    l3.write_raw("a.dng", photograph(BARS))
    l3.write_raw("small.dng", photograph(np.full((48, 48, 3), 0.5)))
    assert words in run("render", *arguments, "-o", "a.png", status=2).stderr
    assert not (tmp_path / "a.png").exists()


def test_auto_is_no_single_model(auto, tmp_path, run):
    with pytest.raises(l3.L3Error, match=r"l3\.Raw"):
        auto.render(np.zeros((8, 8), np.uint16))
    with pytest.raises(l3.L3Error, match="bayer-linear"):
        auto.save(tmp_path / "auto.l3")
    assert "bayer-linear" in run("export", "auto", "--format", "c", "-o", tmp_path, status=2).stderr


def test_info_describes_auto_and_not_its_first_filter(run):
    facts = json.loads(run("info", "auto", "--json").stdout)
    assert facts["output"]["space"] == "linear-srgb" and "cfa" not in facts
    assert [l3.load(name).input.cfa.shape for name in facts["filters"]] == [(2, 2), (6, 6), (4, 4)]


def test_a_dark_frame_is_denoised_as_much_as_a_bright_one_with_the_same_share_of_noise(auto):
    bright, dark = (
        grain(develop(auto, photograph(BARS / stop, noise=noise), noise=noise).image) * stop
        for stop, noise in ((1, LOUD), (16, Noise(LOUD.shot / 16, LOUD.read / 16)))
    )
    assert dark == pytest.approx(bright, rel=0.25)


def test_a_dark_frame_with_little_noise_keeps_its_colours(auto):
    quiet = Noise(1e-6, 3e-5)
    image = develop(auto, photograph(BARS / 512, noise=quiet), noise=quiet).image
    assert middles(image)[:4] * 512 == pytest.approx(COLOURS[:4], abs=0.008)


def test_noise_that_is_cut_off_at_black_leaves_the_shadows_neither_lifted_nor_magenta(auto):
    noise, greys = Noise(1e-3, 4e-3), np.array([0, 0.002, 0.005, 0.01, 0.4])
    whole = photograph(greys.repeat(48)[:, None] + 0 * BARS, noise=noise)
    cut = replace(whole, codes=whole.codes.clip(BLACK) - BLACK, black_level=0, white_level=WHITE - BLACK)
    one, other = (middles(develop(auto, raw, noise=noise).image) for raw in (whole, cut))
    assert np.abs(one - other).max() < 0.25 * noise.read


def test_a_monochrome_frame_gives_a_grey_picture(auto):
    levels = ramp()[..., 0]
    picture = develop(
        auto, l3.Raw(np.rint(BLACK + levels * (WHITE - BLACK)), l3.CFA.parse("W"), BLACK, WHITE)
    )
    assert picture.image == pytest.approx(ramp(), abs=1e-3)
    assert picture.notes == ()


def test_a_monochrome_frame_is_denoised_and_keeps_its_finest_lines(auto):
    levels = np.where(np.arange(240) < 120, 0.2, 0.1 + 0.4 * (np.arange(240) % 2)) + np.zeros((96, 1))
    noisy = np.random.default_rng(0).normal(levels, LOUD.deviation(levels))
    raw = l3.Raw(np.rint(BLACK + noisy * (WHITE - BLACK)), l3.CFA.parse("W"), BLACK, WHITE, noise=LOUD)
    after, before = auto.render(raw)[..., 1] - levels, noisy - levels
    assert after[:, :110].std() < before[:, :110].std() / 2
    assert after[:, 130:].std() < 1.4 * before[:, 130:].std()


def test_a_frame_that_is_demosaicked_already_gets_its_colours_and_white_highlights(auto):
    scene = np.vstack([BARS, np.full_like(BARS, 3)])
    planes = np.dstack([photograph(scene, tile, Noise()).codes for tile in ("RGB", "GBR", "BRG")])
    planes = np.take_along_axis(planes, (np.arange(3) - np.arange(240)[:, None])[None] % 3, 2)
    (picture,) = develop_sequence(auto, [photograph(scene, planes=planes)])
    image = picture.image
    assert middles(image[:96]) == pytest.approx(COLOURS, abs=0.002)
    assert np.ptp(image[96:]) < 0.01 and image[96:].min() > 0.99


def test_a_frame_that_is_demosaicked_already_is_denoised_and_keeps_its_finest_colours(auto):
    clean = np.where(np.arange(240)[:, None] < 120, 0.2, np.eye(3)[np.arange(240) % 3] / 2 + 0.1) + 0 * BARS
    noisy = np.random.default_rng(0).normal(clean, LOUD.deviation(clean))
    planes, cfa = np.rint(BLACK + noisy * (WHITE - BLACK)), l3.CFA.parse(BAYER)
    raw = l3.Raw(cfa.sample(planes), cfa, BLACK, WHITE, planes=planes)
    after, before = auto.render(raw) - clean, noisy - clean
    assert after[:, :110].std() < before[:, :110].std() / 3
    assert after[:, 130:].std() < 1.1 * before[:, 130:].std()
    assert auto.render(raw, denoise=0) == pytest.approx(noisy, abs=1e-4)


def test_a_frame_that_is_demosaicked_already_has_its_shading_undone(auto):
    cfa, lens = l3.CFA.parse(BAYER), 1 - (1 - ramp(darkest=0.5, brightest=1)) * (1, 0.6, 0.3)
    planes = np.rint(BLACK + 0.4 * lens * (WHITE - BLACK))
    raw = l3.Raw(cfa.sample(planes), cfa, BLACK, WHITE, planes=planes)
    assert develop(auto, raw, shading=shading_from_flat(raw)).image == pytest.approx(
        np.broadcast_to(0.4 * lens[0, 120], lens.shape), rel=0.02
    )


@pytest.mark.parametrize("tile", ["GM/YC", "RG/WB", "WBWG/BWGW/WGWR/GWRW", "RGB/", "RGC/YBM"])
def test_a_tile_without_a_filter_gets_its_colours_little_noise_and_white_highlights(auto, tile):
    filters = {"R": (5, 1, 0), "G": (1, 6, 1), "B": (0, 1, 5), "W": (3, 5, 2), "C": (1, 5, 4), "M": (4, 1, 3)}
    cfa, scene = l3.CFA.parse(tile), np.vstack([BARS, np.full_like(BARS[:32], 3)])
    mixes = np.array([filters.get(name, (5, 5, 0)) for name in cfa.channels]) / 10
    levels = cfa.sample(scene @ mixes.T / mixes.sum(axis=1).max())
    levels = np.random.default_rng(0).normal(levels, LOUD.deviation(levels))
    codes = np.rint(BLACK + levels * (WHITE - BLACK)).clip(0, WHITE).astype(np.uint16)
    picture = develop(auto, l3.Raw(codes, cfa, BLACK, WHITE, xyz_to_camera=mixes @ XYZ_TO_SRGB))
    assert middles(picture.image[:96]) == pytest.approx(COLOURS, abs=0.012)
    assert grain(picture.image[:96]) < LOUD.deviation(0.4) / 2
    assert picture.view()[106:].min() > 0.97
    assert len(picture.notes) == 1 and "--like" in picture.notes[0]


def test_the_command_merges_a_burst(tmp_path, run, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, clean = np.random.default_rng(0), photograph(BARS, noise=Noise())
    for number in range(4):
        levels = rng.normal(clean.linear(), LOUD.deviation(clean.linear()))
        codes = np.rint(BLACK + levels * (WHITE - BLACK)).clip(0).astype(np.uint16)
        l3.write_raw(f"in/{number}.dng", replace(clean, codes=codes))
    run("render", "in", "--burst", "--exposures", "1,1,1,1", "--denoise", 0, "-o", "all.npy")
    run("render", "in/0.dng", "--denoise", 0, "-o", "one.npy")
    assert grain(np.load("all.npy")) < 0.7 * grain(np.load("one.npy"))
    assert "--burst" in run("render", "in", "--exposures", "1,2", "-o", "out", status=2).stderr
    assert "no extension" in run("render", "in", "--burst", "-o", "out", status=2).stderr


@pytest.mark.parametrize(("skip", "iso"), [((), 400), ("metadata", None)])
def test_a_picture_carries_its_frames_exposure_unless_told_not_to(auto, skip, iso, tmp_path):
    develop(auto, photograph(BARS, exif=Exif(iso=400)), skip=skip).write(tmp_path / "a.jpg")
    with Image.open(tmp_path / "a.jpg") as image:
        assert image.getexif().get_ifd(0x8769).get(0x8827) == iso


def test_without_the_colour_stage_the_result_is_the_cameras_channels(auto):
    picture = develop(auto, photograph(BARS), skip="colour")
    assert picture.output.space == "camera"
    assert middles(picture.image)[0] == pytest.approx(0.4 * NEUTRAL, abs=0.005)


def test_a_dark_frame_is_filtered_as_a_bright_one_is(auto):
    scene = np.random.default_rng(0).uniform(0.02, 0.6, (32, 32, 3)).repeat(3, axis=0).repeat(3, axis=1)
    raw = replace(photograph(scene, QUAD), noise=NOISE)
    dark = replace(raw, white_level=BLACK + 16 * (WHITE - BLACK), noise=NOISE.scaled(1, 16))
    assert np.abs(16 * auto.render(dark) - auto.render(raw)).mean() < 1e-4
