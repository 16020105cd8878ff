"""The table trainers against closed forms, and against the rules that every table keeps."""

import numpy as np
import pytest
from PIL import Image
from skimage import data as pictures

import l3
from l3 import CFA, L3Error
from l3.simulation import load_scene, read_out, training_scenes
from l3.specs import Input, Noise, Output
from l3.training import Photographs, Simulated, train
from l3.training.data.crop_reservoir import CropReservoir
from l3.training.data.dataset import Batch, Examples
from l3.training.evaluation import Trial, basic
from l3.training.evaluation.baselines.demosaic import malvar
from l3.training.evaluation.metrics import cpsnr_db


class WhiteNoise(Examples):
    """Independent grey pixels of deviation 0.1, in as much noise."""

    input = Input(CFA.parse("W"), 0, 255, (1.0,), margin=255)
    output, noise = Output("srgb", ("W",), (1.0,)), Noise(read=0.1)

    def __init__(self, spoiled=False):
        self.recipe, self.spoiled = {}, spoiled

    def draw(self, rng, count, side, held_out=False):
        ideals, noise = 0.1 * rng.standard_normal((2, count, side, side), np.float32)
        wanted = ideals + (np.inf if self.spoiled else 0.5)
        return Batch(ideals + noise + 0.5, wanted[..., None], np.ones_like(noise), self.noises(count))


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photos")
    for name in "astronaut", "coffee":
        Image.fromarray(getattr(pictures, name)()[::2, ::2]).save(folder / f"{name}.png")
    return folder


@pytest.fixture(scope="module")
def rgbw():
    scenes = [scene for _, scene in zip(range(6), training_scenes(), strict=False)]
    return Simulated("rgbw", scenes, progress=False)


@pytest.fixture(scope="module")
def table(rgbw):
    return train(rgbw, effort=0.04, classes=16, progress=False)


def test_the_filter_is_wieners():
    # With equal signal and noise, the centre keeps half of its difference from the patch's mean.
    model = train(WhiteNoise(), method="global", patch=5, effort=0.2, progress=False)
    expected = np.full(25, 0.5 / 25) + 0.5 * (np.arange(25) == 12)
    np.testing.assert_allclose(model.table.filters[0, 0, 0], expected, atol=0.01)
    assert model.validation["mse"] == pytest.approx(0.005 * (1 + 1 / 25), rel=0.03)


def test_an_affine_filter_takes_the_mean_from_its_offset():
    model = train(WhiteNoise(), method="global", patch=5, affine=True, effort=0.2, progress=False)
    assert model.table.bias[0, 0] + 0.5 * model.table.filters[0, 0, 0].sum() == pytest.approx(0.5, abs=0.01)
    assert model.table.bias[0, 0] > 0.2


def test_learned_classes_beat_one_filter_and_malvar(photos):
    examples, photo = Photographs("RGGB", photos, progress=False), pictures.chelsea()[::2, ::2]
    mosaic = examples.input.cfa.sample(photo)
    learned, single = (
        cpsnr_db(photo / 255, train(examples, method=method, effort=0.06, progress=False).render(mosaic))
        for method in ("l3", "global")
    )
    assert learned > single > cpsnr_db(photo / 255, malvar(mosaic / 255, examples.input.cfa))


def test_thesis_classes_are_flat_or_oriented_texture(photos):
    examples = Photographs("RGGB", photos, sigma=5, progress=False)
    table = train(examples, method="thesis", flat_share=0.7, effort=0.02, progress=False).table
    mosaics = examples.draw(np.random.default_rng(1), 400, 24).mosaics
    assert np.mean([table.classes(mosaic)[4:-4, 4:-4, 1] == 0 for mosaic in mosaics]) == pytest.approx(
        0.7, abs=0.05
    )

    # Mirrored ramps fall in different classes, which mirroring leaves each the same canonical patch.
    y, x = np.indices((9, 9)) - 4
    ramps = [0.5 + 0.03 * (a * p + 2 * b * q) for a in (1, -1) for b in (1, -1) for p, q in ((y, x), (x, y))]
    _, classes = table.classify(np.array(ramps, np.float32).reshape(8, -1), phase_class=0)
    assert sorted(classes) == list(range(1, 9))


def test_a_seed_repeats_its_table_on_any_executor(photos):
    examples = Photographs("RGGB", photos, progress=False)
    settings = {"effort": 0.003, "classes": 4, "progress": False}
    first, other = (train(examples, seed=seed, **settings).table.filters for seed in (1, 2))
    again = train(examples, seed=1, workers=2, **settings).table.filters
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("luminance", [2, 20, 200])
def test_the_table_beats_the_basic_pipeline(rgbw, table, luminance):
    trial = Trial(rgbw.setup.capture(load_scene("still-life", size=(128, 192)), luminance))
    codes = trial.capture.raw.codes
    ours, theirs = (trial.score(each.render(codes)) for each in (table, basic(rgbw.setup)))
    assert ours["snr_db"] > theirs["snr_db"] and ours["scielab"] < theirs["scielab"]


def test_saturated_white_pixels_do_not_colour_a_flat_field(table):
    inner, white = table.table, table.input.cfa.channels.index("W")
    sums = inner.filters[inner.index[0, inner.contexts.bands :]] @ inner.geometry.channel_masks[0]
    assert np.abs(sums[..., white]).max() < 1e-4 < np.abs(sums).sum(axis=-1).min()


def test_learned_smoothing_cuts_the_error_in_dim_light(rgbw, table):
    trial = Trial(rgbw.setup.capture(load_scene("still-life", size=(192, 256)), 10))
    plain = train(rgbw, effort=0.04, classes=16, smooth=False, progress=False)
    ours, theirs = (trial.score(each.render(trial.capture.raw)) for each in (table, plain))
    assert ours["scielab"] < 0.9 * theirs["scielab"] and ours["snr_db"] > theirs["snr_db"]


def test_a_grey_ramp_stays_neutral_and_stepless_into_saturation(rgbw, table):
    camera, levels = rgbw.setup.camera, np.geomspace(0.01, 2, 2000, dtype=np.float32)
    full = np.array(table.input.neutral) * table.input.span / camera.codes_per_electron
    codes = read_out(camera, np.broadcast_to(levels[:, None] * full, (16, 2000, 4)), None)
    ratios = table.render(codes)[8, 80:] / table.output.white / levels.clip(0, 1)[80:, None]
    np.testing.assert_allclose(ratios, 1, atol=0.03)
    assert np.abs(np.diff(ratios[800:], axis=0)).max() < 0.005


@pytest.mark.parametrize("luminance", [2, 200, 2000])
def test_quantisation_costs_next_to_nothing(rgbw, table, luminance):
    trial = Trial(rgbw.setup.capture(load_scene("still-life", size=(128, 192)), luminance))
    codes = trial.capture.raw.codes
    exact = table.table.render(table.input.normalise(codes))
    assert trial.score(exact)["snr_db"] - trial.score(table.render(codes))["snr_db"] < 0.05


def test_a_shifted_tile_needs_no_other_model(photos):
    model, photo = (
        train(Photographs("RGGB", photos, progress=False), method="global", effort=0.02),
        pictures.chelsea(),
    )
    mosaic = model.input.cfa.sample(photo)
    shifted = model.render(l3.Raw(mosaic[1:, 1:].astype(np.uint16), CFA.parse("BGGR"), 0, 255))
    np.testing.assert_array_equal(shifted[8:, 8:], model.render(mosaic)[9:, 9:])


def test_a_table_trains_across_gains():
    examples = Simulated("bayer", ["uniform"], luminances_cd_m2=[100], gains=[1, 8], progress=False)
    mosaics = examples.draw(np.random.default_rng(0), 4, 64).mosaics[:, ::2, 1::2]
    np.testing.assert_allclose(mosaics.mean((1, 2)), mosaics.mean(), rtol=0.05)
    assert np.all(np.diff(mosaics.std((1, 2))) > 0)


def test_the_pool_stays_within_its_memory():
    pool = CropReservoir(capacity_bytes=10 * 16 * 16)
    for number in range(200):
        pool.add(np.full((16, 16, 1), number, np.uint8))
    seen = np.unique(pool.crops(np.random.default_rng(0), 300, 40, held_out=False, turned=True))
    assert len(pool) == 10 and seen.min() < 100 < seen.max()


def test_photographs_of_every_kind_train(tmp_path, capsys):
    photo = pictures.chelsea()[:40, :40]
    Image.fromarray(photo).convert("RGBA").save(tmp_path / "rgba.png")
    Image.fromarray(photo[..., 0]).save(tmp_path / "grey.jpg")
    Image.fromarray(photo[..., 0].astype(np.uint16) * 257).save(tmp_path / "deep.png")
    Image.fromarray(photo[:5, :5]).save(tmp_path / "tiny.png")
    examples = Photographs("RGGB", tmp_path)
    assert examples.recipe["images"] == 3 and "tiny.png: skipped" in capsys.readouterr().err
    assert examples.draw(np.random.default_rng(0), 64, 32).ideals.max() <= 1


def test_values_that_are_not_finite_are_explained():
    with pytest.raises(L3Error, match="not finite"):
        train(WhiteNoise(spoiled=True), effort=0.01, progress=False)


def test_the_gate_logs_to_tensorboard(photos, tmp_path, run):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    options = "--cfa", "RGGB", "--images", photos, "--effort", 0.004, "--log-dir", tmp_path / "logs"
    run("train", *options, "-o", tmp_path / "model.l3")
    assert "gate/loss" in EventAccumulator(str(tmp_path / "logs")).Reload().Tags()["scalars"]
    assert l3.load(tmp_path / "model.l3").recipe["examples"] == {"cfa": "RG/GB", "images": 2, "sigma": 0}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "nothing to train from"),
        (["bayer", "--images", "EMPTY"], "CAMERA and --images"),
        (["--images", "EMPTY"], "Add --cfa"),
        (["--images", "EMPTY", "--cfa", "RGGB"], "empty"),
        (["--images", "EMPTY", "--cfa", "RG/NB"], "no channel 'N'"),
        (["bayer", "--sigma", 5], "--sigma cannot be used"),
        (["bayer", "--tree-height", 2], "no use for tree_height"),
        (["bayer", "--method", "global", "--log-dir", "EMPTY"], "no use for log_dir"),
        (["bayer", "--classes", 0], "classes cannot be 0"),
        (["bayer", "--patch", 8, "--block", 1], "an odd size"),
        (["bayer", "--luminance", -1], "above 0"),
        (["bayr"], "bayer"),
    ],
)
def test_mistakes_are_explained(options, cause, tmp_path, run):
    (tmp_path / "empty").mkdir()
    options = [tmp_path / "empty" if option == "EMPTY" else option for option in options]
    assert cause in run("train", *options, "-o", tmp_path / "model.l3", status=2).stderr
    assert not (tmp_path / "model.l3").exists()
