"""Intervals, the parts of the error, texture, highlights and dynamic range, against known answers."""

import numpy as np
import pytest
from scipy import ndimage, stats

from l3.errors import L3Error
from l3.simulation import Scene, Setup, load_camera, load_scene
from l3.training.commands import evaluation_options
from l3.training.evaluation import Results, Trial, compare
from l3.training.evaluation.baselines.tuning_set import TuningSet
from l3.training.evaluation.charts import Charts
from l3.training.evaluation.error_split import FlatPatches, clean_codes
from l3.training.evaluation.framing import Framing
from l3.training.evaluation.intervals import paired_difference
from l3.training.evaluation.metrics.spatial_cielab import xyz_to_lab
from l3.training.evaluation.metrics.texture import dead_leaves_chart, texture_mtf
from l3.training.evaluation.runner.camera_setups import CameraSetup, area_warning, line_up

LEAVES = [load_scene(f"dead-leaves:{seed}", size=(48, 48)) for seed in range(1, 5)]


class Grey:
    """Reads a monochrome sensor's codes as grey, with a gain and a blur."""

    def __init__(self, setup, gain=1, blur_px=0):
        self.setup, self.gain, self.blur_px = setup, gain, blur_px

    def render(self, codes):
        plane = ndimage.gaussian_filter(self.setup.input.normalise(codes), self.blur_px)
        return self.gain * plane[..., None] * np.float32(self.setup.output.white)


@pytest.fixture(scope="module")
def monochrome():
    return Setup("monochrome")


def grey_scene(reflectance, name):
    return Scene(reflectance[..., None], np.arange(380, 781, 10), name=name, basis=np.ones((1, 41)))


def results_of(**cameras):
    """Results with these S-CIELAB errors, by camera and scene."""
    rows = [
        {"camera": camera, "method": "l3", "luminance": 20.0, "scene": str(scene), "scielab": error}
        for camera, errors in cameras.items()
        for scene, error in enumerate(errors)
    ]
    return Results(trained_on="", field_of_view_deg=20, rows=rows)


@pytest.mark.parametrize("shape", [(5, 1), (1, 5)])
def test_one_factor_gives_students_paired_interval(shape):
    first, second = np.random.default_rng(0).normal(size=(2, *shape))
    found = paired_difference(first, second)
    expected = stats.ttest_rel(first.ravel(), second.ravel()).confidence_interval(0.95)
    assert (found.mean - found.margin, found.mean + found.margin) == pytest.approx(expected)


@pytest.mark.parametrize(("by_scene", "by_training"), [(0, 0), (3, 0), (0, 3), (2, 2)])
def test_intervals_cover_the_luck_of_scenes_training_and_noise(by_scene, by_training):
    rng = np.random.default_rng(1)
    luck = rng.normal(size=(1000, 4, 3))
    luck += by_scene * rng.normal(size=(1000, 4, 1)) + by_training * rng.normal(size=(1000, 1, 3))
    assert 0.91 < np.mean([paired_difference(each, 0 * each).tie for each in luck]) < 0.99


def test_a_small_steady_lead_wins_and_a_large_erratic_one_ties():
    steady = results_of(a=[1, 5, 9], b=[1.2, 5.21, 9.19]).verdicts()
    assert [(row["camera"], row["verdict"]) for row in steady] == [("a", "best"), ("b", "worse")]
    erratic = results_of(a=[3, 3, 11], b=[1, 5, 8])
    assert [(row["camera"], row["verdict"]) for row in erratic.verdicts()] == [("b", "tie"), ("a", "tie")]
    assert erratic.difference(("a", "l3"), ("b", "l3"), 20).mean == pytest.approx(1)
    with pytest.raises(L3Error, match="not scored at 2 cd"):
        erratic.difference(("a", "l3"), ("b", "l3"), 2)


def test_one_measurement_names_no_winner():
    lone = results_of(a=[1], b=[9])
    assert {row["verdict"] for row in lone.verdicts()} == {"tie"} and "--repeats" in lone.interval_note


@pytest.mark.usefixtures("no_charts")
def test_a_copy_of_a_camera_draws_its_own_noise_and_ties_but_a_noisier_camera_loses():
    camera = load_camera("bayer")
    cameras = [camera, camera, camera.replace(read_noise_e=20, name="noisy")]
    options = {"methods": ["basic"], "luminances_cd_m2": [20], "workers": 1}
    results = compare(cameras, scenes=LEAVES, train_scenes=LEAVES[:1], repeats=2, **options)
    verdicts = {row["camera"]: row["verdict"] for row in results.verdicts()}
    assert verdicts == {"bayer": "tie", "bayer (2)": "tie", "noisy": "worse"}
    draws = [score for row in results.rows for score in row["repeats"]]
    assert len(set(draws)) == 3 * len(LEAVES) * 2
    assert results.rows[0]["scielab_hdr"] == pytest.approx(np.mean(results.rows[0]["repeats"]))


@pytest.mark.parametrize(
    ("part", "fault"), [("colour", {"gain": 0.8}), ("detail", {"blur_px": 2}), ("noise", {})]
)
def test_each_fault_lands_in_its_own_part_of_the_error(monochrome, part, fault):
    scene, pipeline = load_scene("text", size=(64, 64)), Grey(monochrome, **fault)
    shot = Framing(scene, monochrome, monochrome).shoot(5 if part == "noise" else 500, 0)
    flat = FlatPatches(monochrome, shot.ideal_electrons).image(pipeline)
    clean, image = map(pipeline.render, (clean_codes(monochrome, shot.electrons), shot.codes))
    trial = Trial(shot.truth, field_of_view_deg=2.5)
    parts = trial.split_error(flat, clean, image)
    own = parts.pop(f"scielab_{part}")
    assert own == pytest.approx(trial.errors(image).mean(), rel=0.05) and max(parts.values()) < 0.1 * own


def test_texture_mtf_is_that_of_a_known_blur_whatever_the_noise():
    exposure = Setup("bayer").expose(dead_leaves_chart(), 100)
    ratios = exposure.ideal / exposure.white
    grey = ratios[..., 1:2]
    blurred = [ndimage.gaussian_filter(each, (px, px, 0)) for each, px in ((grey, 0.9), (ratios - grey, 2))]
    noise = np.random.default_rng(0).normal(0, 0.002, ratios.shape)
    frequencies, *curves = texture_mtf(
        exposure.ideal, (sum(blurred) + noise) * exposure.white, exposure.white
    )
    for curve, px in zip(curves, (0.9, 2), strict=True):
        assert curve == pytest.approx(np.exp(-2 * (np.pi * px * frequencies) ** 2), abs=0.05)


@pytest.mark.parametrize(("reflectance", "rolled_off"), [(0.8, 0.8), (20, 1 + np.log(20))])
def test_a_blown_highlight_costs_its_lightness(monochrome, reflectance, rolled_off):
    """The camera clips at half of the scene's white."""
    scene = grey_scene(np.full((32, 32), reflectance), "flat")
    capture = monochrome.capture(scene, 2 * reflectance * monochrome.white_luminance_cd_m2)
    scores = Trial(capture).score(Grey(monochrome).render(capture.raw.codes))
    lost = np.ptp(xyz_to_lab(np.outer([rolled_off, 0.5], np.ones(3)), np.ones(3))[:, 0])
    assert scores["scielab"] < 0.01 and scores["scielab_hdr"] == pytest.approx(lost, rel=0.02)


def test_a_camera_that_clips_early_is_ranked_last():
    results = results_of(clips=[1, 2, 3], holds=[2, 3, 4])
    for row in results.rows:
        row["scielab_hdr"] = row["scielab"] + 5 * (row["camera"] == "clips")
    assert [row["camera"] for row in results.verdicts()] == ["holds", "clips"]


def test_smoothing_adds_nothing_to_the_range_of_raw_pixels(monochrome):
    charts = Charts(monochrome, 100)
    plain, smoothed = (charts.measure(Grey(monochrome, blur_px=px)) for px in (0, 2))
    assert smoothed["pixel_dynamic_range_db"] == pytest.approx(plain["dynamic_range_db"], abs=0.01)
    assert smoothed["dynamic_range_db"] > plain["dynamic_range_db"] + 12


def test_a_fitted_matrix_is_judged_on_crops_that_it_has_not_seen(monochrome):
    """Odd crops come out twice too bright. Their own matrix would mend that, and the others' cannot."""
    crops = [load_scene("text", size=(56, 56), seed=seed) for seed in range(16)]
    tuning_set = TuningSet(monochrome, crops, 500, 20, 0)
    planes = monochrome.input.normalise(tuning_set.codes)[..., None]
    unlike = planes * np.repeat([1, 2, 1, 2], 56).astype(np.float32)[:, None]
    assert tuning_set.held_out_error(planes) < 1
    assert tuning_set.held_out_error(unlike) > 1.5 * tuning_set.error(unlike, tuning_set.fit(unlike))


def test_results_are_saved_before_they_are_printed(tmp_path, monkeypatch):
    def closed_pipe(_):
        raise BrokenPipeError

    monkeypatch.setattr(evaluation_options, "print_tables", closed_pipe)
    monkeypatch.setattr(Results, "save", lambda self, folder: (folder / "saved").touch())
    with pytest.raises(BrokenPipeError):
        evaluation_options.present(results_of(a=[1]), tmp_path, as_json=False)
    assert (tmp_path / "saved").exists()


def test_pitches_on_one_area_share_an_ideal_and_trade_noise_for_detail():
    """Pixels 2.5 times as wide collect 6.25 times the light, and resolve less."""
    fine = load_camera("monochrome").replace(pixel_um=2, f_number=1.4, full_well_e=1e6, bits=16)
    cameras = line_up([CameraSetup.of(each, {}) for each in (fine, fine.replace(pixel_um=5))], same_area=True)
    y, x = np.mgrid[:101, :128]
    scene = grey_scene(0.5 + 0.3 * np.sin(x / 6) * np.cos(y / 5) + 0.1 * np.cos(2.2 * x) * (y > 60), "waves")
    framings = [camera.framing(scene) for camera in cameras]
    small, large = shots = [framing.shoot(100, 0) for framing in framings]
    assert (small.codes.shape, large.codes.shape) == ((101, 128), (40, 51))
    assert large.electrons.mean() / small.electrons.mean() == pytest.approx(6.25, rel=0.01)
    assert large.truth.ideal / large.truth.white == pytest.approx(
        small.truth.ideal / small.truth.white, rel=1e-4
    )
    errors = []
    for camera, framing, shot in zip(cameras, framings, shots, strict=True):
        image = framing.to_output(Grey(camera.setup).render(clean_codes(camera.setup, shot.electrons)))
        errors.append(np.abs(image - shot.truth.ideal)[..., 1] / shot.truth.white[1])
    # A shift of half an output pixel would leave 0.01 on the slow waves.
    assert errors[0].mean() < 0.001 and errors[1][5:50, 5:-5].mean() < 0.003 < 0.02 < errors[1][70:].mean()


@pytest.mark.usefixtures("no_charts")
def test_binning_wins_in_the_dark_on_the_same_area():
    cameras, options = ["phone-quad", "phone-quad:binning=2"], {"methods": ["basic"], "workers": 1}
    scenes = [load_scene(f"dead-leaves:{seed}", size=(64, 64)) for seed in (1, 2, 3)]
    options |= {
        "scenes": scenes,
        "train_scenes": scenes[:1],
        "luminances_cd_m2": [1],
        "field_of_view_deg": 10,
    }
    results = compare(cameras, same_area=True, **options)
    assert {row["camera"]: row["verdict"] for row in results.verdicts()}[cameras[1]] == "best"
    assert not any("--same-area" in warning for warning in results.warnings)
    with pytest.raises(L3Error, match=r"too coarse for phone-quad:binning=2.* 16×16"):
        compare(cameras, same_area=True, oversample=2, **options)
    with pytest.raises(L3Error, match="pitches that are closer"):
        compare(cameras, same_area=True, oversample=9, **options)
    assert area_warning([CameraSetup.of(camera, {}) for camera in cameras])


@pytest.mark.usefixtures("no_charts")
def test_less_quantum_efficiency_never_wins_unless_the_exposure_is_fixed():
    full = load_camera("bayer")
    dull = {name: channel.replace(peak=channel.peak / 2) for name, channel in full.channels.items()}
    cameras = [full, full.replace(channels=dull, name="half")]
    options = {"methods": ["basic"], "scenes": LEAVES[:3], "train_scenes": LEAVES[3:], "workers": 1}
    fair = compare(cameras, luminances_cd_m2=[20, 1000, 2000, 1e5], **options)
    for luminance in 20, 1000, 2000, 1e5:
        lead = fair.difference(("half", "basic"), ("bayer", "basic"), luminance)
        assert lead.mean > -0.001 and (luminance > 1000 or not lead.tie)
    fixed = compare(cameras, luminances_cd_m2=[2000], fixed_exposure=True, **options)
    assert fixed.verdicts()[0]["camera"] == "half"
