"""References, lights, tolerances and the texture of a winner, against known answers."""

import json

import numpy as np
import pytest
from scipy import ndimage

from l3.errors import L3Error
from l3.simulation import Setup, load_camera, load_scene
from l3.simulation.spectral.spectra import GRID_NM
from l3.training.evaluation import Results, compare
from l3.training.evaluation.report.terminal import print_tables
from l3.training.evaluation.runner.tolerance import Tolerance
from l3.training.evaluation.trade_offs import stops_of_light

LEAVES = [load_scene(f"dead-leaves:{seed}", size=(48, 48)) for seed in range(1, 5)]
QUICK = {"scenes": LEAVES[:3], "train_scenes": LEAVES[3:], "methods": "basic", "workers": 1}


def with_peaks(camera, factor, name):
    channels = {key: own.replace(peak=own.peak * factor) for key, own in camera.channels.items()}
    return camera.replace(channels=channels, name=name)


@pytest.mark.usefixtures("no_charts")
def test_half_the_quantum_efficiency_is_one_stop_under_every_light(tmp_path, capsys):
    half = with_peaks(load_camera("bayer"), 0.5, "half")
    results = compare(half, reference="bayer", illuminant=["D65", "A"], luminances_cd_m2=20, **QUICK)
    halves = [row for row in results.verdicts() if row["camera"] == "half"]
    assert [(row["illuminant"], row["reference_verdict"]) for row in halves] == [
        ("D65", "worse"),
        ("A", "worse"),
    ]
    assert [row["stops"] for row in halves] == pytest.approx([-1, -1], abs=0.08)
    alone = compare("bayer", illuminant="A", luminances_cd_m2=20, **QUICK).rows
    assert [row | {"illuminant": "A"} for row in alone] == results.rows[-3:]
    assert "Against bayer" in results.save(tmp_path).read_text("utf-8")
    assert json.loads((tmp_path / "results.json").read_text())["verdicts"][1]["stops"] == halves[0]["stops"]
    print_tables(results)
    assert f"worse  {halves[0]['stops']:+.1f}" in capsys.readouterr().out.replace("   ", "  ")


def test_stops_follow_the_curve_and_are_not_given_where_light_does_nothing():
    shot_noise = {luminance: luminance**-0.5 for luminance in (5, 20, 80)}
    assert stops_of_light(shot_noise, 20, 40**-0.5, "scielab") == pytest.approx(1)
    assert stops_of_light({5: 14.0, 20: 20.0, 80: 26.0}, 20, 18.5, "snr_db") == pytest.approx(-0.5)
    assert stops_of_light(shot_noise, 20, 0.01, "scielab") is None
    assert stops_of_light({5: 2.002, 20: 2.001, 80: 2.0}, 20, 2.0005, "scielab") is None


def smoothed(blur_px):
    def render(raw, setup):
        return ndimage.gaussian_filter(raw.linear(), blur_px)[..., None] * setup.output.white

    return render


def test_the_chosen_score_ranks_and_a_winner_that_wipes_out_texture_is_called_out(tmp_path, capsys):
    options = QUICK | {"methods": {"soft": smoothed(2), "sharp": smoothed(0)}, "luminances_cd_m2": 2}
    quiet = compare("monochrome", rank_by="scielab_noise", repeats=2, **options)
    first, second = quiet.verdicts()
    assert first["method"] == "soft" and first["score"] == pytest.approx(quiet.summary()[0]["scielab_noise"])
    assert "luminance texture, where monochrome sharp keeps" in first["caveat"] and "caveat" not in second
    print_tables(quiet)
    assert first["caveat"] in capsys.readouterr().out
    assert first["caveat"] in quiet.save(tmp_path).read_text("utf-8")
    first = compare("monochrome", rank_by="scielab_detail", **options).verdicts()[0]
    assert first["method"] == "sharp" and "caveat" not in first
    for score, cause in ("snr", "mean 'snr_db'"), ("rmse", "no score rmse"):
        with pytest.raises(L3Error, match=cause):
            compare("monochrome", rank_by=score, **options)


def test_specimens_lie_at_the_corners_and_keep_their_white():
    setup = Setup("rgbw")
    shifts = []
    for number in range(4):
        made = Tolerance(6, 0.05).specimen(setup, number)
        centres = [
            own.curves.values @ GRID_NM / own.curves.values.sum(axis=1) for own in (made, setup.camera)
        ]
        shifts.append(tuple(np.subtract(*centres).round(1)))
        assert Setup(made).input.neutral == pytest.approx(setup.input.neutral, rel=0.002)
        assert made.sensor.crosstalk == 0.05
    assert len(set(shifts)) == 4 and np.abs(shifts) == pytest.approx(6)
    with pytest.raises(L3Error, match="tolerance"):
        Tolerance.of((5, 2))


@pytest.mark.usefixtures("no_charts")
def test_a_tolerance_costs_nothing_at_zero_and_then_costs_colour(tmp_path):
    options = QUICK | {"luminances_cd_m2": 300}
    (exact,) = compare("bayer", tolerance=(0, 0), **options).verdicts()
    assert exact["tolerance_score"] == pytest.approx(exact["score"], rel=0.005)
    results = compare(["bayer", "monochrome"], tolerance=15, **options)
    colour, grey = (row["tolerance_score"] / row["score"] for row in results.verdicts())
    assert colour > 1.5 and grey == pytest.approx(1, abs=0.05)
    assert "After manufacture" in results.save(tmp_path).read_text("utf-8")


@pytest.mark.parametrize(("worst", "fate"), [(1.5, "survives"), (3, "does not survive")])
def test_a_lead_must_hold_for_the_worst_specimen(capsys, worst, fate):
    rows = [
        {"camera": camera, "method": "l3", "luminance": 20, "scene": scene, "scielab": made[0]}
        | {"specimens": [[error] for error in made]}
        for camera, made in {"a": [1, worst, 1, 1], "b": [2] * 4}.items()
        for scene in "xy"
    ]
    tolerance = {"shift_nm": 5, "crosstalk": 0}
    print_tables(
        Results(trained_on="", field_of_view_deg=20, rows=rows, pipelines=rows[::2], tolerance=tolerance)
    )
    assert f"The lead of a l3 {fate} manufacture" in capsys.readouterr().out
