from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from skimage.transform import ProjectiveTransform

from l3 import CFA, L3Error, Raw, load, read_raw, write_raw
from l3.simulation import load_scene
from l3.training import Like, train
from l3.training.data.chart_detection import Planes, patch_points
from l3.training.data.chart_fit import colour_errors, fit_chart, reference

RGB_IR = CFA.parse("R G / IR B")
# Each channel from the scene's R, G, B and infrared, under a warm light.
MIXES = np.array([[0.5, 0.15, 0.02, 0.2], [0.08, 0.4, 0.08, 0.2], [0.01, 0.06, 0.2, 0.2], [0, 0, 0, 0.2]])
UPRIGHT = np.array([(80.0, 60), (420, 70), (410, 300), (90, 290)])


def photograph(corners_px, gradient=0.0, exposure=1.0, mixes=MIXES):
    """A chart on a grey wall, in light that rises by e^gradient across the frame."""
    infrared = np.where(
        np.arange(24) < 18, np.random.default_rng(0).uniform(0.2, 0.9, 24), reference()[1][:, 1]
    )
    patches = np.column_stack([reference()[1], infrared]) @ mixes.T
    grid = np.array([(0, 0), (6, 0), (6, 4), (0, 4)])
    pixels = np.indices((384, 512))[::-1].reshape(2, -1).T + 0.5
    places = ProjectiveTransform.from_estimate(corners_px, grid)(pixels)
    outside = (np.abs(places - (3, 2)) - (3, 2)).max(axis=1)
    levels = np.where(outside < 0.2, 0.03, 0.4)[:, None] * mixes.sum(axis=1)
    on_patch = (outside < 0) & (np.abs(places % 1 - 0.5).max(axis=1) < 0.42)
    levels[on_patch] = patches[places[on_patch].astype(int) @ (1, 6)]
    levels *= exposure * np.exp(gradient * (pixels[:, :1] / 512 - 1))
    codes = np.random.default_rng(0).normal(64 + 4031 * RGB_IR.sample(levels.reshape(384, 512, 4)), 2)
    return Raw(np.rint(codes).clip(0, 4095).astype(np.uint16), RGB_IR, 64, 4095)


def turned(degrees, mirrored=False):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return (UPRIGHT - (250, 180)) * (-0.8 if mirrored else 0.8, 0.8) @ [[cos, sin], [-sin, cos]] + (256, 192)


@pytest.mark.parametrize("corners_px", [turned(0), turned(37), turned(180), turned(265), turned(10, True)])
def test_a_chart_is_found_at_any_angle_in_uneven_light(corners_px):
    fit = fit_chart(Planes.of(photograph(corners_px, gradient=2)))
    assert np.abs(fit.corners_px - corners_px).max() < 4
    assert fit.used.all() and fit.mean_error < 0.5
    assert fit.neutral / fit.neutral[0] == pytest.approx(MIXES.sum(axis=1) / MIXES[0].sum(), rel=0.02)


def test_a_small_noisy_chart_is_found_beside_another_grid():
    corners_px = (turned(25) - (256, 192)) * 0.4 + (380, 260)
    raw = photograph(corners_px, exposure=0.1)
    windows = np.indices((120, 160)) % 24 < 18
    raw.codes[20:140, 20:180] = np.where(windows.all(axis=0), 300, 80)
    codes = np.random.default_rng(1).normal(raw.codes, 6).astype(np.uint16)
    assert np.abs(fit_chart(Planes.of(replace(raw, codes=codes))).corners_px - corners_px).max() < 4


def test_corners_may_start_anywhere_and_faulty_patches_are_left_out():
    corners_px = UPRIGHT + np.array([140, 0])
    fit = fit_chart(Planes.of(photograph(corners_px, exposure=1.5)), np.roll(corners_px[::-1], 2, axis=0))
    assert np.array_equal(fit.corners_px, corners_px)
    assert fit.faults[5::6] == ["outside"] * 4 and fit.faults[18] == "clipped"
    assert fit.mean_error < 0.5


@pytest.mark.parametrize(
    ("corners_px", "exposure", "message"),
    [
        (UPRIGHT[[0, 2, 1, 3]], 1, "no quadrilateral"),
        (UPRIGHT[:3], 1, "no quadrilateral"),
        (UPRIGHT / 2, 1, "between those corners"),
        (UPRIGHT + 5000, 1, "between those corners"),
        (UPRIGHT, 12, "less exposure"),
    ],
)
def test_mistakes_are_named(corners_px, exposure, message):
    with pytest.raises(L3Error, match=message):
        fit_chart(Planes.of(photograph(UPRIGHT, exposure=exposure)), corners_px)


def test_a_model_keeps_the_charts_white_and_removes_infrared(tmp_path):
    mixes = MIXES * (0.4, 0.4, 0.4, 2.5)  # mostly infrared, as under tungsten, so the matrix is strong
    wrong_balance = 0.5, 1, 0.7, 0.3
    write_raw(tmp_path / "a.dng", replace(photograph(UPRIGHT, mixes=mixes), neutral=wrong_balance))
    scenes = [load_scene(name, size=(160, 160)) for name in ("dead-leaves", "colour-chart:1")]
    examples = Like(tmp_path / "a.dng", scenes, target="linear-srgb", chart=True, progress=False)
    assert len(examples.chart_errors) == 24
    assert "dark skin" in examples.report_chart(tmp_path / "chart.png")
    assert Image.open(tmp_path / "chart.png").width > 500
    train(examples, method="global", preset="fast", effort=0.05, progress=False).save(tmp_path / "a.l3")
    image = load(tmp_path / "a.l3").render(read_raw(tmp_path / "a.dng"))
    x, y = patch_points(UPRIGHT, np.random.default_rng(0).uniform(-0.2, 0.2, (200, 2))).astype(int).T
    assert colour_errors(image[y, x].mean(axis=0) / mixes[0].sum()).mean() < 1


def test_a_frame_without_a_chart_is_refused(run, tmp_path):
    write_raw(frame := tmp_path / "a.dng", photograph(UPRIGHT + 5000))
    result = run("train", "--like", frame, "--chart", "-o", tmp_path / "a.l3", status=2)
    assert "a.dng: no 24-patch ColorChecker" in result.output and "--chart-corners" in result.output
    assert list(tmp_path.iterdir()) == [frame]


@pytest.mark.parametrize(("name", "patches"), [("CRW_0304.CRW", 24), ("CRW_0313.CRW", 12)])
def test_real_charts_fit_even_when_half_is_out_of_the_frame(name, patches, data):
    fit = fit_chart(Planes.of(read_raw(data / "raw" / name)))
    assert fit.used.sum() >= patches and fit.mean_error < 3


def test_a_chart_of_140_patches_is_not_taken_for_one_of_24(data):
    with pytest.raises(L3Error, match="no 24-patch"):
        fit_chart(Planes.of(read_raw(data / "raw/DC0008L.KDC")))
