"""Sequences: what moves, what stays put, and what a method that sees them all can gain."""

from dataclasses import replace

import numpy as np
import pytest
from temporal_filters import untrained

from l3.develop import develop, develop_sequence
from l3.errors import L3Error
from l3.simulation import Motion, Scene, Setup, load_scene, simulate, simulate_sequence
from l3.training.evaluation import compare
from l3.training.evaluation.runner import tasks

LEAVES = [load_scene(f"dead-leaves:{seed}", size=(48, 64)) for seed in (1, 2)]
PLACES = np.dstack(np.mgrid[:64, :80]).astype(np.float32)  # a picture that says where each pixel came from


def test_the_last_frame_is_the_still_and_each_frame_matches_its_ideal():
    captures = simulate_sequence("monochrome", LEAVES[0], 3, target="camera", luminance_cd_m2=200, seed=4)
    still = simulate("monochrome", LEAVES[0], target="camera", luminance_cd_m2=200, seed=4)
    assert np.array_equal(captures[-1].raw.codes, still.raw.codes) and len(captures) == 3
    errors = [[np.std(one.raw.linear() - other.ideal[..., 0]) for one in captures] for other in captures]
    assert np.diag(errors).max() < 0.4 * np.min(errors + np.eye(3))


def test_the_camera_shakes_and_turns_within_its_bounds():
    moves = np.array(list(Motion(3, 0, 0).earlier(PLACES, 30))) - PLACES
    assert (
        2.5 < np.abs(moves[:, 32, 40]).max() <= 3
        and np.ptp(moves[:, 12:-12, 12:-12], axis=(1, 2)).max() < 0.01
    )
    turns = np.array(list(Motion(0, 1, 0).earlier(PLACES, 30))) - PLACES
    assert 0.8 < np.rad2deg(np.abs(turns[:, 32, 60, 0] - turns[:, 32, 20, 0]).max() / 40) <= 1


def test_objects_travel_at_their_speed_over_a_still_background():
    for age, picture in zip((2, 1), Motion(0, 0, 1.5).earlier(PLACES, 2), strict=True):
        distances = np.linalg.norm(picture - PLACES, axis=2)
        assert np.mean(distances < 0.01) > 0.8 and np.mean(np.abs(distances - 1.5 * age) < 0.01) > 0.05


def test_the_fixed_pattern_stays_put_and_the_noise_does_not():
    flat = Scene(np.ones((64, 64, 1)), np.arange(400, 701, 10), basis=np.ones((1, 31)))
    first, second = (own.raw.linear() for own in simulate_sequence("monochrome", flat, 2, luminance_cd_m2=0))
    assert np.corrcoef(first.ravel(), second.ravel())[0, 1] == pytest.approx(
        7.05**2 / (7.05**2 + 6.7**2), abs=0.04
    )


def test_averaging_gains_its_square_root_on_a_tripod_and_loses_to_shake():
    def single(raw, setup):
        return raw.linear()[..., None]

    def averaged(raw, setup, earlier):
        return np.mean([own.linear() for own in (*earlier, raw)], axis=0)[..., None]

    options = {"methods": [single, averaged], "scenes": LEAVES, "luminances_cd_m2": 20, "workers": 1}
    options |= {"target": "camera", "frames": 4, "rank_by": "snr_db"}
    still = compare("monochrome:dsnu_e=0", motion=(0, 0, 0), **options).verdicts()
    assert still[1]["method"] == "single" and still[1]["difference"] == pytest.approx(-6.02, abs=0.25)
    assert compare("monochrome:dsnu_e=0", **options).verdicts()[0]["method"] == "single"
    for mistake, cause in ({"frames": 0}, "0 frames"), ({"motion": (1, 2)}, "not a motion"):
        with pytest.raises(L3Error, match=cause):
            compare("monochrome", **options | mistake)


@pytest.mark.usefixtures("no_charts")
def test_a_temporal_filter_is_scored_after_its_sequence_and_keeps_nothing_of_other_shots(monkeypatch):
    options = {"scenes": LEAVES, "luminances_cd_m2": 5, "frames": 3, "workers": 1}
    untaught = untrained("RGGB", True)
    model = replace(untaught, output=Setup("bayer").output)  # any colours will do, and the checks probe them
    monkeypatch.setattr(tasks, "train", lambda examples, *, temporal, **_: temporal and model)
    trained = compare("bayer", methods="temporal", train_scenes=LEAVES[0], **options)

    def by_hand(raw, setup, earlier):
        return [*develop_sequence(model, [*earlier, raw])][-1].image

    def last_alone(raw, setup):
        return develop(model, raw).image

    rows = compare("bayer", methods=[by_hand, last_alone], **options).rows
    errors = [row["scielab"] for row in rows]
    assert [row["scielab"] for row in trained.rows] == errors[:2] != errors[2:]
