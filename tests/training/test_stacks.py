import json

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from l3 import CFA, L3Error
from l3.images import write_image
from l3.polarisation import polarisation, polarisation_image, polarisers
from l3.specs import Output
from l3.training import Stacks
from l3.training.data.stack_files import find_stacks, read_stack
from l3.training.evaluation.evaluate_stacks import stack_scores

TILE = "P90 P45 / P135 P0"
CHANNELS = CFA.parse(TILE).channels
DOUBLED = 2 * np.radians([0, 45, 90, 135])


def scene(seed=0):
    """H×W×4 codes of a rough surface whose polarisation changes slowly."""
    rng = np.random.default_rng(seed)
    grain, angle = (ndimage.gaussian_filter(rng.standard_normal((96, 112)), blur) for blur in (1, 12))
    malus = 1 + 0.3 * np.cos(DOUBLED - angle[..., None] / angle.std())
    return np.rint(15000 * np.exp(grain)[..., None] * malus).astype(np.uint16)


def bilinear(ideal):
    sparse = ideal * np.eye(4, dtype=np.float32)[CFA.parse(TILE).indices(*ideal.shape[:2])]
    return ndimage.convolve(sparse, np.outer([1, 2, 1], [1, 2, 1])[..., None] / 4)


def save(folder, planes, names=CHANNELS):
    folder.mkdir(parents=True, exist_ok=True)
    for number, name in enumerate(names):
        tifffile.imwrite(folder / f"{name}.tif", planes[..., number])
    return folder


@pytest.mark.parametrize("angles_deg", [(0, 45, 90, 135), (120, 0, 60)])
def test_polarisation_inverts_maluss_law(angles_deg):
    truth = np.random.default_rng(0).uniform((0.2, 0.05, 1), (2, 1, 179), (50, 3))
    intensity, degree, angle_deg = truth.T[..., None]
    readings = intensity / 2 * (1 + degree * np.cos(2 * np.radians(angles_deg - angle_deg)))
    assert polarisation(readings, [f"P{angle}" for angle in angles_deg]) == pytest.approx(truth, rel=1e-3)


@pytest.mark.parametrize("channels", ["R G B", "P1 P2 P3", "P0 P90", "450 510 570", "P0 P45 P90 P135 IR"])
def test_other_channels_are_not_taken_for_polarisers(channels):
    assert not polarisers(channels.split())
    with pytest.raises(L3Error, match="not polarisers"):
        polarisation(np.ones(len(channels.split())), channels.split())


def test_angle_is_pictured_as_hue_and_written_in_degrees():
    image = (1 + np.cos(DOUBLED - np.radians([[[0], [120], [240]]]))) / 2
    output = Output("camera", CHANNELS, (1.0,) * 4)
    assert polarisation_image(image, output, "angle")[0][0] == pytest.approx(np.eye(3), abs=1e-4)
    values, described = polarisation_image(image, output, "all", viewing=False)
    assert described.channels == ("intensity", "degree", "angle")
    assert values[0, 1] == pytest.approx([1, 1, 60], rel=1e-3)


def test_every_form_of_a_stack_reads_alike(tmp_path):
    planes, order = scene(), [2, 0, 3, 1]
    save(tmp_path / "folder", planes)
    save(tmp_path / "prefixed", planes, [f"shot 2_{name.lower()}" for name in CHANNELS])
    np.save(tmp_path / "last.npy", planes)
    np.save(tmp_path / "first.npy", np.moveaxis(planes, 2, 0).astype(">u2"))
    tifffile.imwrite(tmp_path / "pages.tif", np.moveaxis(planes, 2, 0), photometric="minisblack")
    shuffled = Output("camera", tuple(CHANNELS[number] for number in order), (1.0,) * 4)
    for suffix in "exr", "tif", "hdr":
        write_image(tmp_path / f"named.{suffix}", planes[..., order] / 65535, shuffled)
    stacks = find_stacks(tmp_path, CHANNELS)
    assert len(stacks) == 8 and find_stacks(tmp_path / "prefixed", CHANNELS) == [tmp_path / "prefixed"]
    for stack in stacks:
        values, full_scale = read_stack(stack, CHANNELS)
        assert np.allclose(values / (full_scale or 1), planes / 65535, atol=1e-6), stack


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (None, "no picture of P45"),
        (lambda plane: plane[1:], r"P45\.tif is 112×95"),
        (lambda plane: (plane >> 8).astype(np.uint8), r"P45\.tif is .*uint8"),
        (lambda plane: np.roll(plane, 1, 1), r"misaligned: P45 lies \+1 pixels across and \+0 down"),
        (lambda plane: np.roll(plane, -9, 0), r"misaligned: P45 lies \+0 pixels across and -9 down"),
        (lambda plane: plane[::-1], "misaligned: P45 is mirrored"),
    ],
)
def test_a_faulty_channel_is_named(spoil, message, tmp_path):
    folder = save(tmp_path / "glass", scene())
    (folder / "P45.tif").unlink()
    if spoil:
        tifffile.imwrite(folder / "P45.tif", spoil(scene()[..., 1]))
    with pytest.raises(L3Error, match=f"glass: .*{message}"):
        Stacks(TILE, tmp_path, progress=False)


def test_polarisers_turn_with_the_picture(tmp_path):
    """The light of a ball's rim is polarised along it, however the ball is turned."""
    y, x = np.indices((64, 64)) - 31.5
    radius, around = np.hypot(y, x)[..., None], np.arctan2(y, x)[..., None]
    planes = (10000 + 300 * radius) * (1 + 0.5 * np.cos(DOUBLED - 2 * around))
    examples = Stacks(TILE, save(tmp_path, planes.astype(np.uint16)), progress=False)
    crops = examples.draw(np.random.default_rng(0), 60, 16, held_out=True).ideals
    intensity, _, angle_deg = np.moveaxis(polarisation(crops, CHANNELS), 3, 0)
    down, across = np.gradient(intensity, axis=(1, 2))
    assert np.median(np.cos(2 * (np.arctan2(down, across) - np.radians(angle_deg))), axis=(1, 2)).min() > 0.99


def test_from_stacks_to_scores_and_a_map_of_the_degree(run, tmp_path):
    for name, seed in ("train/a", 0), ("train/b", 1), ("test/c", 2):
        save(tmp_path / name, scene(seed))
    model, quick = tmp_path / "a.l3", ["--method", "global", "--preset", "fast", "--effort", 0.05]
    run("train", "--cfa", TILE, "--stacks", tmp_path / "train", *quick, "-o", model)
    (row,) = json.loads(run("evaluate", model, "--stacks", tmp_path / "test", "--json").stdout)
    ideal = scene(2) / 65535
    assert row["psnr_db"] > stack_scores(ideal, bilinear(ideal), CHANNELS)["psnr_db"] + 3
    np.save(tmp_path / "c.npy", CFA.parse(TILE).sample(scene(2)))
    run("render", model, tmp_path / "c.npy", "--polarisation", "degree", "-o", tmp_path / "degree.npy")
    assert np.median(np.load(tmp_path / "degree.npy")) == pytest.approx(0.3, abs=0.01)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "Add --cfa"),
        (["--cfa", TILE, "--chart"], "--chart cannot be used with --stacks"),
        (["--cfa", TILE, "--white-balance", "none"], "--white-balance cannot be used"),
        (["--cfa", TILE, "--target", "xyz"], "no colours"),
        (["--cfa", TILE, "--bits", 12], "white level is 4095"),
        (["--cfa", "P0 P45 / P90 P120"], "no picture of P120"),
    ],
)
def test_options_that_cannot_apply_are_refused(options, cause, run, tmp_path):
    folder = save(tmp_path / "a", scene())
    assert cause in run("train", "--stacks", folder, *options, "-o", tmp_path / "a.l3", status=2).stderr


def test_bilinear_interpolation_gets_its_known_scores(data):
    scores = []
    for stack in find_stacks(data / "stacks" / "polarisation" / "test", CHANNELS):
        ideal = read_stack(stack, CHANNELS)[0] / np.float32(65535)
        scores.append(list(stack_scores(ideal, bilinear(ideal), CHANNELS).values()))
    assert np.mean(scores, axis=0) == pytest.approx([41.41, 33.34], abs=0.01)
