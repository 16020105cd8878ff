"""Sequences made of pictures, and the training of temporal filters on them."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from temporal_filters import examples_of_waves, shaken_codes, untrained

import l3
from l3.backends.floats import pictures
from l3.graph.nodes import HISTORY, STATE
from l3.simulation import load_camera, load_scene
from l3.training import Simulated, train
from l3.training.data import sequences
from l3.training.data.sequences import draw_sequences, moved

BRIEFLY = {"method": "neural", "temporal": True, "preset": "fast", "progress": False}


def test_the_flows_carry_each_frame_onto_the_next(monkeypatch):
    monkeypatch.setattr(sequences, "_LAYERED_SHARE", 0.25)
    drawn = draw_sequences(examples_of_waves("RGGB", False), np.random.default_rng(0), 12, 32, 2)
    before, after = (torch.tensor(frame.ideals).movedim(3, 1) for frame in drawn.frames)
    errors = [
        (moved(before, sign * drawn.flows[1]) - after)[..., 4:-4, 4:-4].abs().median() for sign in (1, 0, -1)
    ]
    assert 3 * errors[0] < errors[1] < errors[2]


def test_a_filter_learns_that_its_history_helps(tmp_path):
    examples = examples_of_waves("RGGB", False)
    examples.noise = l3.Noise(read=0.08)
    train(examples, effort=0.003, **BRIEFLY).save(tmp_path / "video.l3")
    video, rng = l3.load(tmp_path / "video.l3").remembering(), np.random.default_rng(0)
    truth = examples.pictures(rng, 1, 64, True)[0]
    frames = (255 * rng.normal(examples.input.cfa.sample(truth), 0.08, (4, 64, 64))).clip(0, 255)
    errors = [np.square(video.render(codes.astype(np.uint8)) - truth).mean() for codes in frames]
    assert errors[-1] < 0.8 * errors[0]


def test_a_simulated_tile_with_a_clear_channel_trains_and_trains_on():
    examples = Simulated("rgbw", [load_scene("dead-leaves", size=(128, 128), seed=1)], progress=False)
    model = train(examples, effort=3e-4, **BRIEFLY | {"preset": "balanced"})
    assert model.remembering().history
    assert np.isfinite(model.remembering().render(shaken_codes(model.input, (24, 24))[0])).all()
    again = train(examples, effort=1e-4, start=model, **BRIEFLY)
    assert again.graph.nodes.keys() == model.graph.nodes.keys()


def test_a_sensors_fixed_pattern_stays_put_through_a_sequence():
    camera = load_camera("bayer").replace(dsnu_e=100)
    examples = Simulated(camera, [load_scene("dead-leaves", size=(64, 64))], luminances_cd_m2=20)
    views = np.broadcast_to(
        examples.pictures(np.random.default_rng(0), 1, 16).mean((1, 2)), (1, 2, 32, 32, 9)
    )
    first, second = examples.film(views, np.random.default_rng(0)).mosaics.reshape(2, 32, 32)[:, ::2, ::2]
    assert np.corrcoef(first.ravel(), second.ravel())[0, 1] > 0.9


@pytest.mark.parametrize("tile", ["RGGB", "RRGG/RRGG/GGBB/GGBB"])
def test_a_history_without_trust_leaves_no_trace(tile):
    graph, rng = untrained(tile, True).graph, np.random.default_rng(0)
    trust = graph.nodes["trust"]
    graph = graph.with_node(replace(trust, arrays={"bias": np.full(trust.width, -9.0)}))
    mosaic, noise = rng.random((24, 24)), l3.Noise(1e-3, 2e-3)
    one, other = (pictures(graph, mosaic, noise, {HISTORY: rng.random((24, 24, 3))})[STATE] for _ in "ab")
    assert np.array_equal(one, other)


def test_a_filter_for_single_frames_becomes_the_fixed_first_part():
    start = l3.load("bayer-linear")
    nodes = train(examples_of_waves("RGGB", True), effort=1e-4, start=start, **BRIEFLY).graph.nodes
    for new, old in ("alone", "image"), ("around 1", "around 1"):
        assert np.allclose(nodes[new].weights, start.graph.nodes[old].weights, atol=1e-5)


def test_pictures_that_cannot_move_are_refused():
    examples = examples_of_waves("RGGB", False)
    examples.movable = False
    with pytest.raises(l3.L3Error, match="pictures that it moves"):
        train(examples, **BRIEFLY)
    with pytest.raises(l3.L3Error, match="no use for temporal"):
        train(examples, temporal=True)
