from dataclasses import replace

import numpy as np
import pytest
import rawpy
from PIL import Image
from scipy import ndimage

from l3 import CFA, L3Error
from l3.colour import SRGB_TO_XYZ, XYZ_TO_SRGB, decode_srgb, encode_srgb, to_linear_srgb
from l3.images import view, write_picture
from l3.io.image_files import orient
from l3.io.raw_files import read_raw, write_raw
from l3.raw import Raw
from l3.simulation import load_scene
from l3.training import train
from l3.training.data.frame_statistics import assumed_neutral, site_imbalance
from l3.training.data.from_raw import Like
from l3.training.data.pairs import Pairs, find_pairs
from l3.training.data.registration import align, frame_detail

MIXES = {
    "RGGB": [[0.7, 0.25, 0.05], [0.1, 0.75, 0.15], [0.0, 0.3, 0.7]],
    "GM/YC": [[0.0, 0.75, 0.25], [0.0, 0.55, 0.45], [0.25, 0.15, 0.6], [0.15, 0.75, 0.1]],
}
SHOT, READ = 2e-4, 1e-3


def picture(seed, shape=(192, 256)):
    """Linear sRGB: soft-edged squares of random colours."""
    rng = np.random.default_rng(seed)
    grid = shape[0] // 32, shape[1] // 32
    squares = rng.uniform(0.3, 1, (*grid, 3)) * rng.uniform(0.05, 0.8, (*grid, 1))
    return ndimage.gaussian_filter(squares.repeat(32, 0).repeat(32, 1), 1, axes=(0, 1)).astype(np.float32)


def shoot(linear, tile="RGGB", seed=0):
    cfa, mixes = CFA.parse(tile), np.array(MIXES.get(tile, MIXES["RGGB"]))
    neutral = np.array([0.5, 1, 0.7, 0.9][: len(mixes)])
    levels = cfa.sample(linear @ mixes.T * neutral)
    levels += np.sqrt(SHOT * levels + READ**2) * np.random.default_rng(seed).standard_normal(levels.shape)
    codes = np.rint(128 + levels * (4095 - 128)).clip(0, 4095).astype(np.uint16)
    return Raw(
        codes, cfa, 128, 4095, neutral=tuple(neutral), xyz_to_camera=neutral[:, None] * mixes @ XYZ_TO_SRGB
    )


def middles(image):
    """The inside of each square: N×16×16×C."""
    return (
        image.reshape(-1, 32, 8, 32, image.shape[-1])[:, 8:24, :, 8:24]
        .swapaxes(1, 2)
        .reshape(-1, 16, 16, image.shape[-1])
    )


def quickly(examples):
    return train(examples, method="global", preset="fast", effort=0.05, progress=False)


@pytest.fixture(scope="module")
def scenes():
    return [load_scene(name, size=(160, 160)) for name in ("dead-leaves", "colour-chart:1")]


@pytest.mark.parametrize("tile", MIXES)
def test_like_has_libraws_colours_and_less_noise(tile, scenes, tmp_path):
    write_raw(tmp_path / "a.dng", shoot(picture(0), tile))
    examples = Like(tmp_path / "a.dng", scenes, progress=False)
    assert examples.noise.shot == pytest.approx(SHOT, rel=0.15)
    assert examples.notes == []
    model = quickly(examples)
    ours = middles(to_linear_srgb(model.render(read_raw(tmp_path / "a.dng")), model.output))
    assert np.median(np.abs(ours.mean(axis=(1, 2)) / middles(picture(0)).mean(axis=(1, 2)) - 1)) < 0.02
    with rawpy.imread(str(tmp_path / "a.dng")) as file:
        options = {"gamma": (1, 1), "no_auto_bright": True, "adjust_maximum_thr": 0, "output_bps": 16}
        theirs = middles(file.postprocess(use_camera_wb=True, **options) / 65535)
    if tile == "RGGB":  # LibRaw ignores the matrix of a CYGM DNG
        assert np.median(np.abs(ours.mean(axis=(1, 2)) / theirs.mean(axis=(1, 2)) - 1)) < 0.02
        assert ours.std(axis=(1, 2)).mean() < theirs.std(axis=(1, 2)).mean()
    blown = replace(shoot(picture(0), tile), codes=np.full((32, 32), 4095, np.uint16))
    assert np.allclose(model.render(blown), model.output.white, atol=0.01)


@pytest.mark.parametrize(
    ("tile", "output"),
    [
        *((tile, "xyz") for tile in ("RGGB", "RG/WB", "RC/CB", "R G / IR B")),
        *((tile, "camera") for tile in ("RC/CC", "W", "P90 P45 / P135 P0", "ABCD/EFGH/IJKL/MNOR")),
    ],
)
def test_like_says_what_it_assumes_of_bare_codes(tile, output, scenes, tmp_path):
    write_raw(tmp_path / "a.npy", shoot(picture(0)))
    examples = Like(tmp_path / "a.npy", scenes, progress=False, cfa=tile, bits=12, black_level=128)
    assert examples.output.space == output
    assert any("no colour matrix" in note for note in examples.notes) == (output == "xyz")
    assert any("they are the output" in note for note in examples.notes) == (output == "camera")
    ideals = examples.draw(np.random.default_rng(0), 2, 17).ideals
    assert ideals.shape == (2, 17, 17, 3 if output == "xyz" else len(CFA.parse(tile).channels))


@pytest.mark.parametrize(("tile", "target"), [("P90 P45 / P135 P0", "xyz"), ("RGGB", "camera")])
def test_channels_come_out_as_they_are_with_white_at_one(tile, target, scenes, tmp_path):
    cfa = CFA.parse(tile)
    levels = np.dstack([picture(0), picture(1)])[..., : len(cfa.channels)] * np.linspace(
        1, 0.4, len(cfa.channels)
    )
    np.save(tmp_path / "a.npy", codes := np.rint(64 + cfa.sample(levels) * 4031).astype(np.uint16))
    model = quickly(
        Like(tmp_path / "a.npy", scenes, target=target, progress=False, cfa=cfa, bits=12, black_level=64)
    )
    assert model.output.channels == cfa.channels
    assert np.abs(middles(model.render(codes) - levels)).max() < 0.004


@pytest.mark.parametrize("matrix", [None, np.vstack([XYZ_TO_SRGB, np.zeros(3)])])
def test_infrared_beside_the_primaries_gives_their_colours(matrix, scenes, tmp_path):
    cfa = CFA.parse("R G B G / G IR G IR / B G R G / G IR G IR")
    levels = cfa.sample(np.dstack([picture(0), picture(1)[..., 0]]))
    np.save(tmp_path / "a.npy", codes := np.rint(levels * 4095).astype(np.uint16))
    described = {"cfa": cfa, "bits": 12, "white_balance": "none", "xyz_to_camera": matrix}
    model = quickly(Like(tmp_path / "a.npy", scenes, target="linear-srgb", progress=False, **described))
    assert np.abs(middles(model.render(codes) - picture(0))).max() < 0.004


def test_an_assumed_white_does_not_clip_what_the_frame_shows():
    sunset = picture(0) * [1, 0.6, 0.2]
    cfa = CFA.parse("RGGB")
    assert assumed_neutral(Raw(cfa.sample(sunset) * 4095, cfa, 0, 4095)) == pytest.approx(
        (1, 0.6, 0.2), rel=0.15
    )
    sunset[:32, :32] = 0.9
    assert min(assumed_neutral(Raw(cfa.sample(sunset) * 4095, cfa, 0, 4095))) == pytest.approx(0.9)


def test_texture_is_not_taken_for_imbalance_and_does_not_hide_it():
    grain = np.random.default_rng(0).uniform(500, 2500, (384, 384))
    assert site_imbalance(Raw(grain, CFA.parse("RGGB"), 0, 4095)) < 0.004
    grain = ndimage.gaussian_filter(grain, 1)
    grain[::2, 1::2] *= 1.04
    assert site_imbalance(Raw(grain, CFA.parse("RGGB"), 0, 4095)) == pytest.approx(0.04 / 2**0.5, rel=0.15)


def test_green_imbalance_is_measured_and_a_gradient_is_not_taken_for_it():
    ramp = np.add.outer(np.arange(96), np.zeros(96)) * 30 + 300
    assert site_imbalance(Raw(ramp, CFA.parse("RGGB"), 0, 4095)) == 0.002
    ramp[::2, 1::2] *= 1.04
    assert site_imbalance(Raw(ramp, CFA.parse("RGGB"), 0, 4095)) == pytest.approx(0.04 / 2**0.5, rel=0.05)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("tile", ["RGGB", "RGB/GBR/BRG"])
def test_a_cropped_and_turned_picture_is_found_to_the_pixel(orientation, tile):
    linear = picture(1, (128, 160))
    raw, finished = shoot(linear, tile), encode_srgb(linear)
    found, (top, left) = align(raw, frame_detail(raw), orient(finished[5:120, 18:149], orientation))
    assert np.array_equal(found, finished[top : top + len(found), left : left + found.shape[1]])


def graded(linear):
    """Someone's look: warmer, more saturated and with more contrast."""
    grey = (linear @ SRGB_TO_XYZ[1])[..., None]
    return encode_srgb(1.1 * ((grey + 1.2 * (linear - grey)) * [1.1, 1, 0.85]) ** 1.15).clip(0, 1)


def test_pairs_learn_a_look_for_frames_that_they_did_not_see(tmp_path):
    for seed, tile in enumerate(["RGGB", "GRBG", "BGGR"]):
        write_raw(tmp_path / "raw" / f"{seed}.dng", shoot(picture(seed), tile, seed))
        write_picture(
            tmp_path / "edits" / f"{seed}.png", np.rot90(graded(picture(seed))[seed + 3 :, 6:], seed)
        )
    model = quickly(Pairs(tmp_path, progress=False))
    assert not model.input.auto_exposure
    seen = view(model.render(shoot(picture(9))), model.output)
    assert np.abs(middles(seen - graded(picture(9))).mean(axis=(1, 2))).mean() < 1.5 / 255


def test_pairs_follow_libraws_automatic_brightness(tmp_path):
    def finish(seed, exposure, folder):
        write_raw(path := tmp_path / folder / f"{seed}.dng", shoot(picture(seed) * exposure, seed=seed))
        with rawpy.imread(str(path)) as file:
            finished = file.postprocess(use_camera_wb=True)
        Image.fromarray(finished).save(path.with_suffix(".png"))
        return read_raw(path), finished / 255

    for seed, exposure in enumerate([0.4, 0.7, 1.0]):
        finish(seed, exposure, "seen")
    model = quickly(Pairs(tmp_path / "seen", progress=False))
    raw, finished = finish(9, 0.25, "unseen")
    assert model.render(raw).mean() == pytest.approx(decode_srgb(finished).mean(), rel=0.08)


def test_pairs_that_do_not_match_are_refused(tmp_path, capsys):
    write_raw(tmp_path / "a.dng", shoot(picture(0)))
    with pytest.raises(L3Error, match="no pairs"):
        Pairs(tmp_path)
    write_picture(tmp_path / "A.DNG.jpg", np.random.default_rng(0).random((96, 128, 3)))
    write_picture(tmp_path / "b.jpg", picture(0))
    assert find_pairs(tmp_path) == [(tmp_path / "a.dng", tmp_path / "A.DNG.jpg")]
    assert "b.jpg: skipped" in capsys.readouterr().err
    with pytest.raises(L3Error, match=r"A\.DNG\.jpg: .*match no part"):
        Pairs(tmp_path, progress=False)


@pytest.mark.parametrize("mistake", ["halved", "stretched", "another shot"])
def test_a_picture_that_only_resembles_its_frame_is_refused(mistake, tmp_path):
    def scene(seed):
        grain = np.random.default_rng(seed).random((400, 600, 1))
        return ndimage.gaussian_filter(grain, 2, axes=(0, 1)).repeat(3, axis=2) ** 2

    pictures = {
        "halved": scene(0)[::2, ::2],
        "stretched": ndimage.zoom(scene(0), (1.01, 1.01, 1), order=1)[2:-2, 3:-3],
        "another shot": scene(1),
    }
    write_raw(tmp_path / "a.dng", shoot(scene(0)))
    write_picture(tmp_path / "a.png", encode_srgb(pictures[mistake]))
    with pytest.raises(L3Error, match=r"a\.png: .*resiz"):
        Pairs(tmp_path, progress=False)


def test_the_matrix_that_libraw_keeps_for_an_early_camera_is_found(data):
    raw = read_raw(data / "raw" / "DC0008L.KDC")
    plain = {"gamma": (1, 1), "no_auto_bright": True, "output_bps": 16, "half_size": True}
    with rawpy.imread(str(data / "raw" / "DC0008L.KDC")) as file:
        camera, srgb = file.postprocess(output_color=rawpy.ColorSpace.raw, **plain), file.postprocess(**plain)
    assert np.median(np.abs(srgb @ (raw.xyz_to_camera @ SRGB_TO_XYZ).T - camera)) < 10
