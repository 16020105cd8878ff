"""Streams through `auto` and through the camera's stages, beside the same frames as files."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import l3
from l3.cli import main
from l3.colour import D65_XYZ, SRGB_TO_XYZ, decode_srgb, encode_srgb
from l3.companding import Companding
from l3.develop import develop
from l3.simulation import load_scene
from l3.training import Simulated, train
from l3.training.evaluation.metrics import delta_e_2000
from l3.tuning import Tuning
from l3.video import Finish, VideoRenderer

sys.path.append(str(Path(__file__).parents[1] / "develop"))
from frames import BLACK, NEUTRAL, WHITE, XYZ_TO_CAMERA, photograph

COLOURS = np.array([(0.4, 0.4, 0.4), (0.4, 0.08, 0.08), (0.08, 0.4, 0.08), (0.08, 0.08, 0.4)])
BARS = np.broadcast_to(COLOURS.repeat(32, axis=0), (64, 128, 3))
LAYOUT = "--size", "128x64", "--cfa", "RGGB", "--bits", 14, "--black", BLACK
MATRIX = "--matrix", ",".join(map(str, XYZ_TO_CAMERA.ravel()))
GAINS = ",".join(map(str, 1 / NEUTRAL))


def stream(model, frames, *flags, status=0):
    words = ["render", str(model), "-", *map(str, [*LAYOUT, *flags]), "-o", "-"]
    result = CliRunner().invoke(main, words, input=np.stack(frames).tobytes(), catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result.stderr if status else np.frombuffer(result.stdout_bytes, np.uint8).reshape(-1, 64, 128, 3)


def middles(picture):
    return picture[8:-8].reshape(48, 4, 32, 3)[:, :, 8:-8].mean(axis=(0, 2))


@pytest.mark.parametrize("flags", [(), ("--finish", "--gain", 1)])
@pytest.mark.parametrize("model", ["auto", "bayer-linear"])
@pytest.mark.parametrize("balance", ["--gains", "--white-balance"])
def test_a_stream_takes_a_matrix_and_a_balance(model, balance, flags):
    (picture,) = stream(model, [photograph(BARS).codes], *MATRIX, balance, GAINS, *flags)
    assert middles(picture) == pytest.approx(255 * encode_srgb(COLOURS), abs=2)


def test_auto_measures_the_noise_of_a_stream_once_it_is_lit():
    loud = l3.Noise(2e-3, 4e-3)
    frames = [photograph(BARS * gain, noise=loud).codes for gain in (0, 1)]
    measured, told, off = (
        stream("auto", frames, *flags)[1, 8:-8, 8:24].std(axis=(0, 1)).mean()
        for flags in ((), ("--noise", "2e-3,4e-3"), ("--denoise", 0))
    )
    assert measured < 1.5 * told < off / 2


def test_auto_follows_the_sensors_gain_up_and_down_in_a_picture_that_is_as_bright_as_before():
    noises = [l3.Noise(1e-4 * gain, 2e-4 * gain) for gain in (1, 16, 1, 2)]
    scene = BARS * np.linspace(0.05, 1, 64)[:, None, None]
    frames = [photograph(scene, noise=noise).codes for noise in noises]
    for frame, picture in zip(frames, stream("auto", frames), strict=True):
        assert np.array_equal(picture, stream("auto", [frame])[0])


@pytest.mark.parametrize("flags", [(), ("--finish", "--gain", 1)])
def test_a_monochrome_stream_is_grey_denoised_and_keeps_its_finest_lines(flags):
    noise, x = l3.Noise(2e-3, 4e-3), np.indices((64, 128))[1]
    levels = np.where(x < 64, 0.2, 0.1 + 0.4 * (x % 2))
    noisy = np.random.default_rng(0).normal(levels, noise.deviation(levels))
    codes = np.rint(BLACK + noisy * (WHITE - BLACK)).astype(np.uint16)
    (picture,) = stream("auto", [codes], "--cfa", "W", *flags)
    assert not np.ptp(picture, axis=2).any()
    errors = decode_srgb(picture[..., 1] / 255) - levels
    assert np.abs(errors[:, :56]).mean() < noise.deviation(0.2) / 2.5
    assert np.abs(errors[:, 72:]).mean() < noise.deviation(0.5)


def test_each_stage_can_be_set_or_turned_off():
    codes = photograph(BARS / 4).codes
    codes[30, 16] = WHITE

    def finished(*flags):
        return stream("auto", [codes], "--finish", *MATRIX, "--gains", GAINS, *flags)[0].astype(int)

    usual = finished()
    assert usual[30, 16] == pytest.approx(usual[20, 16], abs=6) and usual[20, 16, 1] > 235
    assert finished("--gain", 1, "--skip", "defects")[30, 16, 0] > 150
    darker = decode_srgb(middles(finished("--gain", 4, "--exposure", -1)) / 255)
    assert darker == pytest.approx(COLOURS / 2, abs=0.01)
    assert np.ptp(finished("--saturation", 0), axis=2).max() <= 1
    edge = np.s_[8:-8, 28:36, 1]
    assert np.ptp(finished("--gain", 4, "--sharpen", 2)[edge]) > np.ptp(finished("--gain", 4)[edge]) + 5


def test_a_renderer_says_what_it_chose_and_takes_new_settings():
    video = VideoRenderer(l3.load("auto"), (128, 64), cfa="RGGB", xyz_to_camera=XYZ_TO_CAMERA, finish=True)
    levels, grey = (
        {"black_level": BLACK, "white_level": WHITE},
        np.linspace(0.02, 0.2, 128)[:, None] + 0 * BARS,
    )
    video.render(photograph(grey).codes, **levels)
    assert video.steering.neutral == pytest.approx(NEUTRAL, rel=0.03)
    assert video.steering.gain == pytest.approx(5, rel=0.15) and video.steering.request is None
    video.finish = Finish(sensor_range=((1e-4, 1), (1 / 30, 8)))
    with pytest.raises(l3.L3Error, match="starts with"):
        video.render(photograph(grey).codes, **levels)
    for _ in range(10):
        video.render(photograph(grey).codes, **levels, sensor=(1e-3, 1))
    assert video.steering.request == pytest.approx((3e-3, 1), rel=0.4)


def test_gains_are_factors_on_a_models_own_balance_for_files_and_streams(run, tmp_path):
    model = l3.load("bayer")
    grey = np.take(model.input.neutral, model.input.cfa.indices(64, 128)) * 0.3 * model.input.span
    codes = np.rint(model.input.black_level + grey / np.tile([[1.5, 1], [1, 1.25]], (32, 64))).astype(
        np.uint16
    )
    np.save(tmp_path / "a.npy", codes)
    run("render", "bayer", tmp_path / "a.npy", "--gains", "1.5,1,1.25", "--gain", 1, "-o", tmp_path / "a.png")
    pictures = [255 * l3.io.image_files.read_photo(tmp_path / "a.png")]
    for finish in False, Finish(gain=1):
        image, _ = VideoRenderer(model, (128, 64), finish=finish).render(codes, gains=(1.5, 1, 1.25))
        pictures.append(image.reshape(64, 128, 3))
    assert np.array(pictures)[:, 32, 64] == pytest.approx(np.full((3, 3), 255 * encode_srgb(0.3)), abs=2)


@pytest.mark.parametrize("name", ["colorchart.dng", "CRW_03*.CRW", "DC0008L.KDC"])
def test_a_finished_stream_gives_the_picture_of_the_file(name, data):
    whole = l3.read_raw(next((data / "raw").glob(name)))
    top, left = (size // 4 * 2 - 128 for size in whole.codes.shape)
    raw = replace(whole, codes=whole.codes[top : top + 256, left : left + 256].copy(), orientation=1)
    developed = develop(l3.load("auto"), replace(raw, pixel_aspect=1))
    model = replace(l3.load("bayer-linear"), tuning=Tuning.of(replace(raw, noise=developed.noise)))
    video = VideoRenderer(model, (256, 256), finish=True)
    image, _ = video.render(raw.codes, white_balance=1 / np.array(raw.neutral))
    pictures = image.reshape(256, 256, 3) / 255, developed.view(gain=video.steering.gain)
    assert delta_e_2000(*(decode_srgb(own) @ SRGB_TO_XYZ.T for own in pictures), D65_XYZ).mean() < 1


@pytest.mark.parametrize("finish", [False, True])
def test_the_sensors_white_is_that_of_srgb(finish):
    image, _ = VideoRenderer(l3.load("bayer"), (64, 64), finish=finish).render(np.full((64, 64), 4095, "u2"))
    assert image.min() == 255


@pytest.mark.parametrize(("finish", "code"), [((), 1000), (("--finish",), 20)])
def test_a_wide_stream_keeps_its_shadows_whether_linear_or_companded(finish, code):
    curve, grey = Companding.parse(knees := "1023:1023,16383:2047,1048575:4095"), np.full((64, 128), code)
    for frame, flags in (
        (grey.astype("<u4"), ("--bits", 20)),
        (grey.astype("<u2"), ("--bits", 12, "--companding", knees)),
    ):
        gain = 2**18 / curve.linear_white
        picture = stream(
            "auto", [frame], *flags, "--black", 0, "--gain", 2**18 / code, "--gains", "1,1,1", *finish
        )
        assert middles(picture[0]) == pytest.approx(np.full((4, 3), 255 * encode_srgb(gain)), rel=0.03)


def test_rows_of_embedded_data_are_left_out():
    codes, registers = photograph(BARS).codes, np.full((1, 128), 0xA5A5, np.uint16)
    framed = np.vstack([registers, registers, codes, registers])
    assert np.array_equal(stream("auto", [framed] * 2, "--embedded-rows", "2,1"), stream("auto", [codes] * 2))


def test_a_tuned_model_renders_files_in_its_cameras_colours():
    raw = photograph(BARS)
    model = replace(l3.load("bayer-linear"), tuning=Tuning.of(raw))
    picture = develop(model, replace(raw, xyz_to_camera=None))
    assert picture.output.space == "linear-srgb" and picture.notes == ()
    assert middles(picture.image) == pytest.approx(COLOURS, abs=0.01)


def test_an_rgb_ir_file_is_grey_under_an_infrared_lamp():
    scene = load_scene("dead-leaves", size=(96, 96))
    model = train(Simulated("rgb-ir", [scene], progress=False), method="global", effort=0.02, progress=False)
    input = model.input
    codes = np.rint(input.black_level + input.span * np.tile(np.linspace(0.05, 0.6, 128), (64, 1)))
    raw = l3.Raw(codes.astype(np.uint16), input.cfa, input.black_level, input.white_level)
    picture = develop(model, raw)
    assert picture.output == model.output
    assert np.ptp(picture.view(), axis=2).max() < 0.02 and picture.view().max() > 0.9
    with pytest.raises(l3.L3Error, match="uint16 of shape"):
        VideoRenderer(model, (128, 64), finish=True).render(raw.codes, infrared=np.zeros((2, 2)))
    with pytest.raises(l3.L3Error, match="--target camera"):
        VideoRenderer(model, (128, 64), finish=True).render(raw.codes, infrared=np.zeros((64, 128), "u2"))


@pytest.mark.parametrize(
    ("model", "flags", "words"),
    [
        ("auto", "--tone-map", "Give --finish"),
        ("auto", "--skip defects", "Give --finish"),
        ("auto", "--sensor-gain 2", "Give --finish"),
        ("auto", "--finish --skip crop", "no step 'crop'"),
        ("auto", "--finish --sharpen 9", "0 (off) to 4"),
        ("auto", "--finish --gains 1,2", "each of R, G, B"),
        ("auto", "--finish --infrared ir.bin", "no channel named IR"),
        ("bayer-srgb", "--finish", "Leave --finish out"),
        ("bayer", "--matrix 1,0,0,0,1,0,0,0,1", "learned its colours"),
        ("bayer", "--finish --denoise 2", "neural"),
    ],
)
def test_what_cannot_apply_is_refused(model, flags, words):
    assert words in stream(model, [photograph(BARS).codes], *flags.split(), status=2)
