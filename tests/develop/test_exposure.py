"""The default picture: night, lamps, sequences, and grey from black to blown."""

from dataclasses import replace

import numpy as np
import pytest
from frames import BAYER, BLACK, NEUTRAL, QUAD, WHITE, XTRANS, photograph, ramp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import l3
from l3.colour import SRGB_TO_XYZ, decode_srgb
from l3.develop import develop, develop_sequence
from l3.simulation import load_scene, simulate
from l3.specs import Noise

AUTO = l3.load("auto")
Y, X = np.indices((192, 288))
RADIUS = np.hypot(Y - 96, X - 144)


def grey(levels):
    return np.dstack([levels] * 3).astype(float)


def shown(picture, **options):
    return 255 * picture.view(**options)


@pytest.mark.parametrize("tone_map", [False, True])
@pytest.mark.parametrize("noise", [Noise(), Noise(1e-4, 5e-4), Noise(2e-3, 4e-3)])
def test_a_frame_without_light_is_black(noise, tone_map):
    picture = shown(develop(AUTO, photograph(grey(0 * X), noise=noise)), tone_map=tone_map)
    assert picture.mean() < (6 if noise.read else 1) and np.quantile(picture, 0.999) < 25


@pytest.mark.parametrize(
    ("radius", "level", "sky"), [(11, 0.5, 5e-4), (9, 0.35, 0), (6, 0.1, 0), (30, 0.1, 1e-4)]
)
def test_a_small_bright_subject_keeps_its_detail_on_a_black_sky(radius, level, sky):
    belts = level * (1 + 0.25 * np.sin(Y / 1.5))
    picture = shown(develop(AUTO, photograph(grey(np.where(radius > RADIUS, belts, sky)))))
    subject = picture[radius - 2 > RADIUS][:, 1]
    assert subject.max() > 170 and np.ptp(subject) > 30 and np.mean(subject > 253) < 0.3
    assert picture[radius + 6 < RADIUS].mean() < 8


def test_a_lamp_in_a_dim_room_does_not_darken_the_room():
    room = ramp(darkest=0.005, brightest=0.05, shape=X.shape)
    alone, lit = (
        shown(develop(AUTO, photograph(np.where((size > RADIUS)[..., None], 4, room)))) for size in (0, 6)
    )
    assert alone[:, -20:].mean() > 220
    assert lit[:, -20:].mean() > 170


@pytest.mark.parametrize("tone_map", [False, True])
@pytest.mark.parametrize("colour", [(0.02, 0.22, 1), (1, 0.15, 0.03), (0.2, 1, 0.3)])
def test_more_light_is_never_darker(colour, tone_map):
    """The lamp's colour is in the camera's channels, and lies outside sRGB."""
    cfa, glow = l3.CFA.parse(BAYER), 3 * np.exp(-RADIUS / 26)[..., None] * colour + 0.02 * NEUTRAL
    codes = np.rint(BLACK + cfa.sample(glow).clip(0, 1) * (WHITE - BLACK)).astype(np.uint16)
    raw = replace(photograph(glow), codes=codes, noise=Noise(1e-4, 5e-4))
    luminance = decode_srgb(develop(AUTO, raw).view(tone_map=tone_map)) @ SRGB_TO_XYZ[1]
    inward = np.array([luminance[ring == RADIUS // 3].mean() for ring in range(30, -1, -1)])
    assert (inward > 0.97 * np.maximum.accumulate(inward)).all()


def test_a_passing_lamp_does_not_change_the_brightness_of_a_sequence():
    scene, lamp = ramp(darkest=0.02, brightest=0.08, shape=X.shape), np.where(RADIUS < 25, 8, 1)[..., None]
    raws = [photograph(scene * gain) for gain in (1, lamp, 1)]
    levels = [shown(picture)[:, 200:230].mean() for picture in develop_sequence(AUTO, raws)]
    assert np.ptp(levels) < 4
    assert levels[0] == pytest.approx(shown(develop(AUTO, raws[0]))[:, 200:230].mean(), abs=1)


def test_the_command_gives_a_sequence_the_noise_of_a_lit_frame(tmp_path, run):
    noise, scene = Noise(1e-3, 2e-3), grey(np.repeat([0.05, 0.2, 0.5], 96) + 0 * Y)
    np.save(tmp_path / "fade.npy", [photograph(scene * gain, noise=noise).codes for gain in (0, 1, 1)])
    layout = "--cfa", BAYER, "--black", BLACK, "--white", WHITE
    run("render", tmp_path / "fade.npy", *layout, "--format", "npy", "-o", tmp_path / "out")
    assert np.load(tmp_path / "out/fade-0002.npy")[20:-20, 210:-20].std(axis=(0, 1)).max() < 0.003


@settings(max_examples=20, phases=[Phase.generate])
@given(
    tile=st.sampled_from([BAYER, "GBRG", QUAD, XTRANS]),
    bits=st.sampled_from([10, 12, 14, 16, 20]),
    black_share=st.sampled_from([1 / 64, 1 / 16]),
    neutral=st.tuples(st.floats(0.35, 1), st.floats(0.35, 1)),
    clips=st.sampled_from([None, (1, 0.96, 1), (0.5, 0.9, 0.7)]),
    subject=st.sampled_from(["ramp", "lamp", "steps"]),
)
def test_grey_stays_grey_from_black_to_blown(tile, bits, black_share, neutral, clips, subject):
    y, x = np.indices((96, 288))
    place = {"ramp": x / 288, "lamp": 1 - np.hypot(y - 48, x - 144) / 150, "steps": x // 48 / 5}[subject]
    cfa, neutral = l3.CFA.parse(tile), np.array([neutral[0], 1, neutral[1]])
    levels = cfa.sample((2 ** (13 * place - 10) - 2**-10)[..., None] * neutral)
    white, black = 2**bits - 1, round(2**bits * black_share)
    noise = Noise(2 / 2**bits, 1.5 / 2**bits)
    levels += noise.deviation(levels) * np.random.default_rng(0).standard_normal(levels.shape)
    levels = np.minimum(levels, np.take(clips or (1, 1, 1), cfa.indices(*x.shape)))
    codes = np.rint(black + levels * (white - black)).clip(0).astype(np.uint32 if bits > 16 else np.uint16)
    raw = replace(
        photograph(grey(x), tile),
        **{"codes": codes, "black_level": black, "white_level": white, "neutral": tuple(neutral)},
        noise=noise,
        clip_levels=clips,
    )
    cells = shown(picture := develop(AUTO, raw)).reshape(6, 16, 18, 16, 3).mean(axis=(1, 3))
    assert np.ptp(cells[cells.mean(axis=2) > 60], axis=1).max() < 6
    linear = picture.image.reshape(6, 16, 18, 16, 3)[:, :, :, 4:-4].mean(axis=(1, 3))
    level = linear.mean(axis=2)
    assert (np.ptp(linear, axis=2) - 0.08 * level - 1.5 * noise.deviation(level))[level < 0.1].max() < 2**-15
    assert cells.min() < 12 and cells.max() > 250


@pytest.mark.parametrize("ceiling", [0.2, 6])
def test_a_view_reaches_white_where_the_sensor_clips_whatever_its_file_calls_white(ceiling):
    usual = photograph(grey(np.where(X < 200, X / 4000, (X - 190) / 30)), noise=Noise(4e-3, 8e-3))
    codes = (usual.linear() * ceiling * 65535).astype(np.float32)
    moved = replace(usual, codes=codes, black_level=0, white_level=65535, clip_levels=(ceiling,) * 3)
    one, other = (shown(develop(AUTO, raw)).mean(axis=(0, 2)) for raw in (usual, moved))
    assert other == pytest.approx(one, abs=10) and other[-10] > 250


def test_a_night_street_through_a_20_bit_sensor_has_a_black_sky_and_shows_the_shaded_sign():
    raw = simulate("automotive-hdr", load_scene("night", size=(192, 256)), luminance_cd_m2=15).raw
    picture = shown(develop(AUTO, raw), tone_map=1)
    sky, sign = picture[2:10, 170:250].mean(axis=(0, 1)), picture[82:102, 188:246].mean()
    assert sky.max() < 8
    assert sign > 25


def test_an_amber_lamp_far_above_the_rest_stays_amber():
    scene = np.where((RADIUS < 8)[..., None], (0.2, 0.095, 0), 0.025)
    red, green, blue = shown(develop(AUTO, photograph(scene)), gain=35)[96, 144]
    assert red > 254 and 170 < green < 205 and blue < 105


def test_a_sodium_lamp_pales_toward_its_middle_without_a_ring():
    glow = 9 * np.exp(-RADIUS / 16)[..., None] * (0.9, 1, 0.1)
    codes = np.rint(BLACK + l3.CFA.parse(BAYER).sample(glow).clip(0, 1) * (WHITE - BLACK)).astype(np.uint16)
    picture = shown(develop(AUTO, replace(photograph(glow), codes=codes, noise=Noise(1e-4, 5e-4))))
    inward = np.array([picture[ring == RADIUS // 2].mean(axis=0) for ring in range(24, -1, -1)])
    assert (np.maximum.accumulate(inward) - inward)[:, :2].max() < 8
