"""Our examples for a network of the user's, and our filters from another start and with another loss."""

import pickle

import numpy as np
import pytest
import torch
from PIL import Image
from skimage import data as pictures
from torch.utils.data import DataLoader

import l3
from l3.colour import D65_XYZ, SRGB_TO_XYZ, decode_srgb
from l3.simulation import load_scene
from l3.simulation.scenes.charts import chart_patches
from l3.specs import Output
from l3.training import SCIELAB, Dataset, Photographs, Remosaic, Simulated, train
from l3.training.data.linear_photographs import LinearPhotographs
from l3.training.evaluation.metrics import scielab
from l3.training.neural import fit
from l3.util.notes import collected

QUICK = {"method": "neural", "preset": "fast", "effort": 0.001, "progress": False}
ONE_SMALL_STEP = QUICK | {"effort": 0.0001}


@pytest.fixture(autouse=True)
def little_validation(monkeypatch):
    monkeypatch.setattr(fit, "_VALIDATION_BATCHES", 1)
    monkeypatch.setattr("l3.training.data.linear_photographs._DRAWINGS", 2)


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photos")
    Image.fromarray(pictures.astronaut()[::4, ::4]).save(folder / "astronaut.png")
    return folder


def simulated(camera, **options):
    return Simulated(camera, [load_scene("dead-leaves", size=(96, 96))], progress=False, **options)


SOURCES = {
    "photographs": lambda photos: Photographs("RGGB", photos, sigma=3),
    "linear": lambda photos: LinearPhotographs("RGGB", photos),
    "simulated": lambda photos: simulated("rgbw"),
    "remosaic": lambda photos: Remosaic(Photographs("RRGG/RRGG/GGBB/GGBB", photos)),
}


@pytest.mark.parametrize("source", SOURCES)
def test_a_dataset_repeats_in_any_order_and_in_another_process(source, photos):
    dataset = Dataset(SOURCES[source](photos), side=20, length=3)
    items, sent = list(dataset), pickle.loads(pickle.dumps(dataset))
    assert [items[0][name].shape for name in ("mosaic", "ideal")] == [(1, 20, 20), (3, 20, 20)]
    assert len(items) == 3 and not items[0]["mosaic"].equal(items[1]["mosaic"])
    assert all(sent[-1][name].equal(part) for name, part in items[2].items())
    assert not Dataset(dataset.examples, 20, seed=1)[0]["mosaic"].equal(items[0]["mosaic"])


def test_workers_give_each_mosaic_with_its_own_ideal(photos):
    dataset = Dataset(Photographs("RGGB", photos), side=16, length=6)
    alone, shared = (list(DataLoader(dataset, 2, num_workers=workers)) for workers in (0, 2))
    for first, second in zip(alone, shared, strict=True):
        assert first["mosaic"].equal(second["mosaic"])
        np.testing.assert_allclose(
            second["mosaic"][:, 0, 1::2, ::2], second["ideal"][:, 1, 1::2, ::2], atol=0.002
        )


@pytest.mark.parametrize("space", ["xyz", "linear-srgb", "srgb"])
def test_the_scielab_loss_is_the_score_and_has_its_gradient(space):
    ideal = pictures.coffee()[100:140, 200:252] / 255
    estimate = ideal + np.random.default_rng(0).normal(0, 0.03, ideal.shape)
    images = [estimate.clip(0, 1), ideal]
    linear = [decode_srgb(each) for each in images]
    xyz = [each @ SRGB_TO_XYZ.T for each in linear]
    given = {"xyz": xyz, "linear-srgb": linear, "srgb": images}[space]
    first, second = (torch.tensor(each, dtype=torch.float32).movedim(2, 0)[None] for each in given)
    loss = SCIELAB(Output(space, ("a", "b", "c"), tuple(D65_XYZ) if space == "xyz" else (1.0,) * 3))
    error = loss(first.requires_grad_(), second)
    assert error.item() == pytest.approx(scielab(*xyz[::-1], D65_XYZ, samples_per_degree=25).mean(), rel=2e-3)
    error.backward()
    step = 0.01 * (first - second)
    rise = (loss(first + step, second) - loss(first - step, second)) / 2
    assert rise.item() == pytest.approx((first.grad * step).sum().item(), rel=0.01)


def test_an_adapted_eye_judges_a_dim_crop_as_a_bright_one():
    ideal = torch.rand(1, 3, 16, 16, generator=torch.Generator().manual_seed(0))
    loss = SCIELAB(Output("linear-srgb", ("R", "G", "B"), (1.0,) * 3), adapted=True)
    assert loss(ideal / 90, ideal / 100).item() == pytest.approx(loss(ideal / 0.9, ideal).item(), rel=1e-3)


def test_a_filter_descends_the_loss_that_it_is_given(photos):
    def worse(estimate, ideal):
        return -(ideal - estimate).abs().mean()

    examples, start = Photographs("RGGB", photos), l3.load("bayer-srgb-neural-fast")
    before, after = (train(examples, start=start, loss=worse, **QUICK | {"effort": e}) for e in (1e-4, 0.008))
    assert after.validation["loss"] < before.validation["loss"] < 0
    assert after.validation["mse"] > before.validation["mse"] and after.recipe["loss"] == "worse"


@pytest.mark.parametrize("source", SOURCES)
def test_training_starts_exactly_from_a_model_of_any_kind_of_examples(source, photos):
    examples = SOURCES[source](photos)
    start = train(examples, **QUICK | {"effort": 0.0004 if examples.any_camera else 0.002})
    again = train(examples, start=start, **ONE_SMALL_STEP | {"preset": "best", "effort": 0.0001, "seed": 1})
    assert again.info()["multiply_adds_per_pixel"] == start.info()["multiply_adds_per_pixel"]
    mosaic = examples.draw(np.random.default_rng(3), 1, 48).mosaics[0]
    codes = np.rint(mosaic * examples.input.span + examples.input.black_level).clip(0)
    np.testing.assert_allclose(again.render(codes), start.render(codes), atol=0.01 * mosaic.max())


def test_a_model_of_other_outputs_lends_the_layers_that_fit():
    start = l3.load("bayer-linear")
    model = train(simulated("bayer"), start=start, **ONE_SMALL_STEP)
    own, lent = (each.graph.nodes["around 1"].weights for each in (model, start))
    assert model.output.space == "xyz" and np.abs(own - lent).max() < 0.01 < np.abs(lent).mean()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda own: train([(np.zeros((8, 8)), np.zeros((8, 8, 3)))]), "a list.*Pairs"),
        (lambda own: Dataset("bayer"), "a str.*Simulated"),
        (lambda own: Dataset(own, side=64.5), "side cannot be 64.5"),
        (lambda own: train(own, start=l3.load("bayer-srgb-neural-fast")), "l3 has no use for start"),
        (lambda own: train(own, start="bayer-srgb-fast", **QUICK), "not one neural filter"),
        (lambda own: train(own, start="xtrans-linear", **QUICK), "another tile"),
        (lambda own: train(own, loss="l1", **QUICK), "not a function"),
        (lambda own: train(own, loss=lambda a, b: (a - b).abs().mean().item(), **QUICK), "has no gradient"),
        (lambda own: SCIELAB(Output("camera", ("W",), (1.0,))), "cannot judge 'camera'"),
    ],
)
def test_mistakes_are_explained(call, cause, photos):
    with pytest.raises(l3.L3Error, match=cause):
        call(Photographs("RGGB", photos))


def test_the_command_starts_from_a_file_and_leaves_it_alone(run, photos, tmp_path):
    (start := l3.load("bayer-srgb-neural-fast")).save(path := tmp_path / "start.l3")
    words = (
        "train",
        "--cfa",
        "RGGB",
        "--images",
        photos,
        "--method",
        "neural",
        "--effort",
        1e-4,
        "--start",
        path,
    )
    assert "would be overwritten" in run(*words, "-o", path, status=2).output
    run(*words, "-o", tmp_path / "new.l3")
    codes = np.random.default_rng(0).integers(100, 140, (32, 32))
    np.testing.assert_allclose(l3.load(tmp_path / "new.l3").render(codes), start.render(codes), atol=0.01)


def test_a_neural_filter_keeps_the_shadows_of_a_wide_sensor_and_a_table_says_that_it_cannot():
    examples = simulated("automotive-hdr")
    setup, chart = examples.setup, load_scene("colour-chart", size=(96, 144))
    capture = setup.capture(chart, 0.3, noise=False)  # a few of 2^20 codes, and under one of 2^16
    image = train(examples, **ONE_SMALL_STEP).render(capture.raw.codes)
    for patch in chart_patches((96, 144))[18:22]:
        assert image[patch].mean() == pytest.approx(capture.ideal[patch].mean(), rel=0.15)
    assert examples.draw(np.random.default_rng(0), 256, 16).mosaics.mean(axis=(1, 2)).min() < 2**-17
    with collected() as notes:
        train(examples, method="global", effort=0.001, progress=False)
    assert "loses its deepest shadows" in notes[0][1]
