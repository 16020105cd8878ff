import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from PIL import Image
from skimage import data as pictures
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import l3
from l3.backends import floats
from l3.simulation import load_scene
from l3.specs import Noise
from l3.training import Photographs, Simulated, train
from l3.training.data.linear_photographs import LinearPhotographs
from l3.training.evaluation.baselines.demosaic import bilinear
from l3.training.evaluation.metrics import cpsnr_db
from l3.training.neural import fit, network
from l3.training.neural.architecture import Size
from l3.training.neural.learner import Learner
from l3.training.neural.soap import Soap

QUICK = {"method": "neural", "preset": "fast", "effort": 0.001, "progress": False}
SLURM = {"SLURM_JOB_NAME": "job", "SLURM_PROCID": "0", "SLURM_LOCALID": "0", "SLURM_NODEID": "0"}


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photos")
    Image.fromarray(pictures.astronaut()[::2, ::2]).save(folder / "astronaut.png")
    return folder


class Failing(Photographs):
    """Goes wrong in its fifth training batch."""

    batches, failure = 0, None

    def draw(self, rng, count, side, held_out=False):
        batch = super().draw(rng, count, side, held_out)
        self.batches += not held_out
        if self.batches >= 5 and self.failure:
            self.failure(batch)
        return batch


def interrupt(batch):
    raise KeyboardInterrupt


def test_a_short_training_is_far_ahead_of_bilinear_on_another_photograph(photos):
    model, photo = (
        train(Photographs("RGGB", photos), **QUICK | {"effort": 0.02}),
        pictures.coffee()[:200, 200:],
    )
    mosaic = model.input.cfa.sample(photo)
    plain = cpsnr_db(photo / 255, bilinear(mosaic / 255, model.input.cfa))
    assert cpsnr_db(photo / 255, model.render(mosaic)) > plain + 3


@pytest.mark.parametrize("camera", ["x-trans", "rgbw", "any, on roots"])
def test_the_saved_layers_compute_what_was_trained(camera, photos, monkeypatch):
    monkeypatch.setattr(network, "_has_bfloat16", lambda device: False)
    rng, scenes = np.random.default_rng(0), [load_scene("dead-leaves", size=(96, 96))]
    examples = LinearPhotographs("RGGB", photos) if "roots" in camera else Simulated(camera, scenes)
    learner = Learner(examples, Size(8, 4, 8, 6, 6, later_stages=1), 2, rng)
    generator = torch.Generator().manual_seed(0)
    for weight in learner.parameters():  # so that the phases differ
        weight.data += 0.03 * weight.requires_grad * torch.randn(weight.shape, generator=generator)
    batch, graph, border = examples.draw(rng, 1, 72), learner.frozen(), learner.network.border
    trained, rim = learner(batch)[0].detach().movedim(0, 2).numpy(), 2 * (graph.reach + 3)
    saved = floats.render(graph, batch.mosaics[0], Noise(*batch.noises[0]))
    saved = saved[border : border + len(trained), border : border + len(trained)]
    assert len(trained) - 2 * rim > 12
    np.testing.assert_allclose(saved[rim:-rim, rim:-rim], trained[rim:-rim, rim:-rim], atol=1e-5)


def test_soap_solves_a_badly_conditioned_problem_that_adam_does_not():
    generator = torch.Generator().manual_seed(0)
    turn = torch.linalg.qr(torch.randn(12, 12, generator=generator))[0]
    inputs, wanted = turn * torch.logspace(0, -3, 12), torch.randn(1, 4, 12, generator=generator)
    errors = []
    for kind in Soap, torch.optim.Adam:
        weight = torch.zeros(1, 4, 12, requires_grad=True)
        optimiser = kind([weight], 0.05)
        for _ in range(300):
            ((weight - wanted) @ inputs).square().sum().backward()
            optimiser.step()
            optimiser.zero_grad()
        errors.append((weight - wanted).square().mean())
    assert errors[0] < errors[1] / 10


def test_linear_photographs_have_the_noise_that_they_state_over_24_bits(photos, monkeypatch):
    monkeypatch.setattr("l3.training.data.linear_photographs._DRAWINGS", 2)
    examples = LinearPhotographs("RGGB", photos)
    batch = examples.draw(np.random.default_rng(0), 200, 32)
    ideals, (shot, read) = examples.input.cfa.sample(batch.ideals), batch.noises.T[..., None, None]
    ratios = (batch.mosaics - ideals).std((1, 2)) / np.sqrt((shot * ideals + read**2).mean((1, 2)))
    assert np.median(ratios) == pytest.approx(1, abs=0.1) and np.ptp(np.log10(shot)) > 6
    # Some crops lie 13 stops under white, and in others a lamp is 10 stops above what is beside it.
    assert ideals.max((1, 2)).min() < 2**-13 and batch.error_weight.min() < 2**-10


def test_the_frames_of_one_tall_picture_share_a_camera_but_not_its_noise(photos):
    examples, rng = Photographs("RGGB", photos, sigma=5), np.random.default_rng(0)
    batch = examples.photograph(np.tile(examples.pictures(rng, 2, 32), (1, 2, 1, 1)), rng)
    np.testing.assert_array_equal(batch.ideals[:, :32], batch.ideals[:, 32:])
    assert (batch.mosaics[:, :32] - batch.mosaics[:, 32:]).std() == pytest.approx(5 * 2**0.5 / 255, rel=0.05)


def test_an_interrupted_run_resumes_to_the_same_filter(photos, tmp_path, monkeypatch):
    monkeypatch.setattr(fit, "_EPOCH_STEPS", 3)
    monkeypatch.setattr(fit, "_VALIDATION_BATCHES", 1)
    unbroken = train(Failing("RGGB", photos), **QUICK)
    examples = Failing("RGGB", photos)
    examples.failure = interrupt
    with pytest.raises(KeyboardInterrupt, match=r"last\.l3"):
        train(examples, log_dir=tmp_path, **QUICK)
    with pytest.raises(l3.L3Error, match="other data or settings"):
        train(Failing("RGGB", photos), log_dir=tmp_path, resume=True, seed=1, **QUICK)
    resumed = train(Failing("RGGB", photos), log_dir=tmp_path, resume=True, **QUICK)
    for name, weights in unbroken.tensors().items():
        np.testing.assert_array_equal(resumed.tensors()[name], weights)
    tags = EventAccumulator(str(tmp_path)).Reload().Tags()
    assert "loss/validation" in tags["scalars"] and tags["images"]


def test_divergence_keeps_the_last_good_checkpoint(photos, tmp_path, monkeypatch):
    monkeypatch.setattr(fit, "_EPOCH_STEPS", 3)
    monkeypatch.setattr(fit, "_VALIDATION_BATCHES", 1)
    examples = Failing("RGGB", photos)
    examples.failure = lambda batch: batch.ideals.fill(np.inf)
    with pytest.raises(l3.L3Error, match=r"diverged at step 4.*last\.l3"):
        train(examples, log_dir=tmp_path, **QUICK)
    assert np.isfinite(l3.load(tmp_path / "last.l3").render(np.full((8, 8), 99))).all()


def test_one_device_trains_inside_a_larger_slurm_allocation(photos, monkeypatch):
    alone = train(Photographs("RGGB", photos), **QUICK)
    for name, value in (SLURM | {"SLURM_NTASKS": "128", "SLURM_NNODES": "4"}).items():
        monkeypatch.setenv(name, value)
    inside = train(Photographs("RGGB", photos), cpu=True, **QUICK)
    np.testing.assert_array_equal(inside.tensors()["image.0"], alone.tensors()["image.0"])
    with pytest.raises(l3.L3Error, match="128 tasks for 2 nodes"):
        train(Photographs("RGGB", photos), nodes=2, **QUICK)


def test_two_processes_train_a_filter_for_each_light_inside_a_job_of_one_task(tmp_path):
    options = (
        "bayer --scenes colour-chart --illuminant A --illuminant D65 --method neural --preset fast --cpu"
    )
    command = [sys.executable, "-m", "l3", "train", *options.split(), "--effort=0.002", "--devices=2"]
    environment = os.environ | SLURM | {"SLURM_NTASKS": "1", "SLURM_NNODES": "1", "MASTER_ADDR": "127.0.0.1"}
    done = subprocess.run(
        [*command, "-o", tmp_path / "model.l3"], capture_output=True, text=True, timeout=300, env=environment
    )
    assert done.returncode == 0 and done.stdout.count("Wrote") == 1, done.stderr
    both = l3.load(tmp_path / "model.l3").under("D65")
    alone = train(Simulated("bayer", ["colour-chart"], illuminant="D65"), **QUICK | {"effort": 0.002})
    # The second process saw other crops, and its gradients arrived.
    assert 1e-5 < np.abs(both.tensors()["image.0"] - alone.tensors()["image.0"]).max() < 0.05


@pytest.mark.parametrize("tile", ["RGGB", "GRBG", "BGGR"])
def test_a_real_camera_starts_from_the_shipped_filter_in_any_order_of_the_tile(tile, photos):
    examples = LinearPhotographs(tile, photos)
    examples.head_start = True
    model, shipped = train(examples, **QUICK | {"effort": 0.0001}), l3.load("bayer-linear")
    photo = 0.9 * (pictures.coffee()[:120, 200:360] / 255) ** 2.2
    scores = []
    for each in model, shipped:
        codes = each.input.cfa.sample(photo) * each.input.span + each.input.black_level
        image = each.with_noise(l3.Noise(1e-5, 2e-5)).render(codes)
        scores.append(cpsnr_db(photo ** (1 / 2.2), image.clip(0) ** (1 / 2.2)))
    assert scores[0] == pytest.approx(scores[1], abs=0.5)
