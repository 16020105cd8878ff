"""A temporal filter's history in the C library, against the NumPy reference and against known frames."""

import numpy as np
import pytest
from moving_pictures import rigid, waves
from temporal_filters import untrained

import l3
from l3 import CFA, Noise, Raw, runtime
from l3.backends.samples import to_samples
from l3.graph.nodes import HISTORY, IMAGE, MEMORY, NEXT_MEMORY, STATE
from l3.runtime.motion import Motion
from l3.video import VideoRenderer

X_TRANS = "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG"
SHAPE, NOISE = (96, 128), Noise(4e-3, 8e-3)


@pytest.mark.parametrize(
    ("tile", "on_roots", "passes", "shape", "origin"),
    [
        ("RGGB", True, 0, (37, 150), (1, 1)),
        ("RGGB", True, 2, (70, 34), (0, 0)),
        (X_TRANS, True, 0, (31, 41), (2, 5)),
        ("RG/WB", False, 0, (30, 33), (0, 1)),
    ],
)
def test_every_path_and_band_carries_the_bits_of_the_reference(
    monkeypatch, tile, on_roots, passes, shape, origin
):
    monkeypatch.setattr(runtime, "_band_rows", lambda *_: 14)
    model, rng = untrained(tile, on_roots, passes), np.random.default_rng(0)
    input, integers, count = model.input, model.integers, len(model.input.cfa.channels)
    sites, pedestal = input.cfa.indices(*shape, origin)[..., None], 0 if on_roots else 512
    frames = []
    for move in (0, 0), (1.3, -0.6), (2.1, 0.4):
        levels = np.take_along_axis(waves(shape, 0, move, count), sites, 2)[..., 0]
        frames.append(
            (input.black_level + (levels + rng.normal(0, 0.01, shape)) * input.span).astype(np.uint16)
        )
    for path in runtime.paths():
        history, past = runtime.History(), None
        for number, codes in enumerate(frames):
            image = runtime.render(integers, codes, origin=origin, path=path, threads=2, history=history)
            assert (history.frames, history.light) == (number, 1)
            given = {HISTORY: np.zeros((*shape, count)), MEMORY: np.zeros((*shape, 1))}
            if number:
                moved = Motion(history.vectors()).warp(past)
                given = {HISTORY: moved[..., :count] - pedestal, MEMORY: moved[..., count:] >> 8}
            expected = integers.pictures(codes, given, origin=origin)
            assert (image == to_samples(expected[IMAGE], model.output, "float32", fine=on_roots)).all()
            past = np.dstack([(expected[STATE] + pedestal).clip(0, 32767), expected[NEXT_MEMORY] << 8 | 128])


def shoot(move=(0, 0), seed=0, scene=0, light=1.0, noise=NOISE, shape=SHAPE):
    cfa, truth = CFA.parse("RGGB"), 0.2 * light * waves(shape, scene, rigid(shape, *move)) ** 2
    levels = cfa.sample(truth)
    levels = levels + noise.deviation(levels) * np.random.default_rng(seed).standard_normal(shape)
    return Raw(
        np.rint(levels * 61439 + 4096).clip(0, 65535).astype(np.uint16), cfa, 4096, 65535, noise=noise
    ), truth


@pytest.mark.parametrize("light", [1 / 4, 0.8, 1.5, 4])
def test_a_change_of_exposure_or_gain_carries_the_history_over(light):
    video, noise = untrained("RGGB", True).remembering(), Noise(2e-4, 4e-4)
    video.run(shoot(noise=noise)[0], noise, 1)
    video.run(shoot((2.5, 1), 1, light=light, noise=noise.scaled(2))[0], noise.scaled(2), 1)
    assert video.history.frames == 1
    assert video.history.light == pytest.approx(light, rel=0.03)
    assert np.median(Motion(video.history.vectors()).shifts_px, (0, 1)) == pytest.approx([2.5, 1], abs=0.15)


def test_a_cut_a_new_size_or_a_reset_makes_a_first_frame():
    model = untrained("RGGB", True).with_noise(NOISE)
    video, first = model.remembering(), shoot()[0]
    for other, resets in (shoot(scene=1)[0], False), (shoot(shape=(80, 128))[0], False), (first, True):
        video.render(first), video.render(first)
        assert (video.render(first) != model.render(first)).any()
        if resets:
            video.history.reset()
        assert (video.render(other) == model.render(other)).all()
        assert video.history.frames == 0
    assert video.history.bytes < 20 * first.codes.size


@pytest.mark.parametrize("finish", [False, True])
def test_threads_share_the_search_and_leave_the_bits_alone(monkeypatch, finish):
    monkeypatch.setattr("l3.runtime.history._LEAST_PIXELS", 1)
    shape, model = (200, 344), untrained("RGGB", True).with_noise(NOISE)
    alone, shared = (VideoRenderer(model, shape[::-1], finish=finish, threads=count) for count in (1, 3))
    for number in range(2):
        codes = shoot((2.5 * number, number, 0.3 * number), number, shape=shape)[0].codes
        assert (alone.render(codes)[0] == shared.render(codes)[0]).all()
    assert shared.history.frames == 1
    assert np.median(Motion(shared.history.vectors()).shifts_px, (0, 1)) == pytest.approx([2.5, 1], abs=0.15)


def test_a_model_without_a_history_is_its_own_for_a_sequence():
    model = l3.load("bayer-linear")
    assert model.remembering() is model
    assert model.history is None
