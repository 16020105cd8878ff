import pickle
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import rawpy
from device_tools import call
from PIL import Image

import l3
from l3 import CFA, L3Error, Raw, runtime
from l3.colour import D65_XYZ, SRGB_TO_XYZ
from l3.develop import develop
from l3.export import export
from l3.images import view
from l3.shading import GainMap, Shading
from l3.simulation import Scene, Setup, load_camera, load_scene
from l3.training import Like, Remosaic, Simulated, train
from l3.video import VideoRenderer

BAYER, QUAD = CFA.parse("RGGB"), CFA.parse("RRGG/RRGG/GGBB/GGBB")
BLACK, WHITE = 64, 4095
MODELS = [("quad-bayer", "neural"), ("x-trans", "l3"), ("rgbw", "global"), ("rccb", "global")]
EFFORTS = {"neural": 0.004, "l3": 0.02, "global": 0.2}
# Linear sRGB, and a camera whose filters overlap.
COLOURS = np.array([[0.3, 0.3, 0.3], [0.4, 0.1, 0.05], [0.1, 0.35, 0.1], [0.05, 0.15, 0.4]])
TO_CAMERA = np.array([[0.35, 0.13, 0.02], [0.12, 0.72, 0.16], [0.03, 0.17, 0.5]])


@cache
def leaves():
    return load_scene("dead-leaves")


def scene(corner=0):
    return leaves().crop(corner, corner, 128, 128)


@cache
def source(camera):
    return Simulated(camera, [scene()], target="camera", progress=False)


def quickly(examples, method="global"):
    return train(examples, method=method, preset="fast", effort=EFFORTS[method], progress=False)


@cache
def trained(camera, method="global", **options):
    return quickly(Remosaic(source(camera), **options), method)


def flat(model, levels, origin=(0, 0), side=36):
    sites = model.input.cfa.indices(side, side, origin)
    return np.rint(BLACK + (WHITE - BLACK) * np.array(levels)[sites]).astype(np.uint16)


def colours_of(image):
    """The mean of R, G, G and B, away from the border."""
    return np.array([image[8 + y : -8 : 2, 8 + x : -8 : 2, 0].mean() for y, x in np.ndindex(2, 2)])


def patches(cfa):
    """A raw frame of `COLOURS`, side by side."""
    levels = cfa.sample(np.tile((COLOURS @ TO_CAMERA.T).repeat(48, axis=0), (48, 1, 1)))
    colour = {
        "neutral": tuple(TO_CAMERA.sum(axis=1)),
        "xyz_to_camera": TO_CAMERA @ np.linalg.inv(SRGB_TO_XYZ),
    }
    codes = np.rint(BLACK + (WHITE - BLACK) * levels).astype(np.uint16)
    return Raw(codes, cfa, BLACK, WHITE, **colour, noise=l3.Noise(1e-4, 5e-4))


@pytest.mark.parametrize(("camera", "method"), MODELS)
def test_codes_keep_the_sensors_levels(camera, method):
    model = trained(camera, method)
    assert np.all(model.render(np.full((24, 26), BLACK), dtype="uint16") == np.full((24, 26, 1), BLACK))
    harsh = np.random.default_rng(0).integers(2, size=(48, 48)) * WHITE
    for origin in (0, 0), (1, 0):
        floats, codes = (model.render(harsh, dtype=dtype, origin=origin) for dtype in ("float32", "uint16"))
        assert floats.max() > 1
        assert np.array_equal(codes, np.rint(BLACK + (WHITE - BLACK) * floats).clip(0, WHITE))


@pytest.mark.parametrize(("camera", "method"), MODELS[:3])
@pytest.mark.parametrize("origin", [(0, 0), (0, 1), (1, 2), (2, 2), (3, 1)])
def test_a_flat_colour_is_rggb_from_the_first_pixel_up_to_white(camera, method, origin):
    model = trained(camera, method)
    for level in 0.01, 0.2, 1:
        levels = level * np.array([1, 0.5, 0.25, 0.9])
        image = model.render(flat(model, levels, origin), origin=origin, dtype="uint16")
        wanted = np.rint(BLACK + (WHITE - BLACK) * levels[BAYER.indices(36, 36)])
        assert np.abs(image[..., 0] - wanted).max() <= 1


@pytest.mark.parametrize(("camera", "method"), MODELS)
def test_the_narrow_model_gives_the_colours_of_the_full_one(camera, method, tmp_path):
    trained(camera, method).save(tmp_path / "model.l3")
    model, codes = l3.load(tmp_path / "model.l3"), Setup(camera).capture(scene(), 60).raw.codes
    differences = np.abs(model.render(codes)[..., 0] - BAYER.sample(model.full.render(codes)))
    assert np.quantile(differences, 0.995) < 1.1 / WHITE  # a table may round a tie between classes otherwise
    assert model.info()["multiply_adds_per_pixel"] < model.full.info()["multiply_adds_per_pixel"]
    assert model.info()["output"]["space"] == "bayer"
    for path in runtime.paths():
        wanted = model.integers.render(codes * 3, dtype="uint16")
        assert np.array_equal(runtime.render(model.integers, codes * 3, dtype="uint16", path=path), wanted)


def test_it_is_far_nearer_a_bayer_sensor_than_swapped_pixels():
    other = scene(160)
    quad, bayer = (Setup(name).capture(other, 60, noise=False).raw.codes for name in ("quad-bayer", "bayer"))
    places = np.arange(128) + np.resize([0, 1, -1, 0], 128)
    ours, swapped = trained("quad-bayer").render(quad, dtype="uint16")[..., 0], quad[np.ix_(places, places)]
    errors = [(image.astype(float) - bayer)[8:-8, 8:-8].std() for image in (ours, swapped)]
    assert errors[0] < 0.6 * errors[1]


def test_noise_is_removed_only_as_far_as_asked():
    kept = []
    for denoise in 0, 0.5, 1:
        model = trained("quad-bayer", **{"denoise": denoise} if denoise else {})
        deviation = model.noise.deviation(np.array(0.004)) * (WHITE - BLACK)
        noisy = flat(model, [0.004] * 3, side=96) + np.random.default_rng(0).normal(0, deviation, (96, 96))
        kept.append(model.render(noisy, dtype="uint16").std() / deviation)
    assert 0.85 < kept[0] < 1.05
    assert kept[2] + 0.15 < kept[1] < kept[0] - 0.15


def test_a_shared_microlens_leaves_no_grid():
    camera = load_camera("quad-bayer").replace(microlens_px=2, microlens_imbalance=0.2)
    model = trained(camera)
    gains = 1 + 0.05 * np.tile([1, -1], (36, 18))
    image = model.render(BLACK + (flat(model, [0.4] * 3) - BLACK) * gains)
    assert image[8:-8, 8:-8].std() < 0.3 * 0.05 * 0.4


def test_infrared_leaves_the_colours_for_a_plane_of_its_own(tmp_path):
    model, wavelengths_nm = trained("rgb-ir", infrared=True), np.arange(400, 1001, 5.0)
    dark_leaf = Scene(np.tile(wavelengths_nm > 730, (8, 8, 1)).astype(np.float32) + 1e-6, wavelengths_nm)
    electrons = Setup("rgb-ir").expose(dark_leaf).electrons[4, 4]
    levels = np.array([0.2, 0.3, 0.1, 0]) + 0.2 * electrons / electrons[3]
    image = model.render(flat(model, levels))
    assert colours_of(image) == pytest.approx([0.2, 0.3, 0.3, 0.1], abs=0.015)
    assert image[..., 1] == pytest.approx(0.2, abs=1e-3)

    blown = model.remosaic(Raw(flat(model, [1] * 4), model.input.cfa, BLACK, WHITE))
    balanced = colours_of(blown.linear()[..., None]) / np.take(blown.neutral, [0, 1, 1, 2])
    assert balanced.min() > 0.5 and np.ptp(balanced) < 0.01

    develop(model, Raw(flat(model, levels), model.input.cfa, BLACK, WHITE)).write(tmp_path / "a.dng")
    assert l3.read_raw(tmp_path / "a-ir.dng").linear() == pytest.approx(0.2, abs=1e-3)
    lamp = develop(model, Raw(flat(model, [0.95] * 4), model.input.cfa, BLACK, WHITE))
    assert lamp.frames[1].linear() == pytest.approx(0.95, abs=5e-3)


def test_a_real_frames_infrared_is_assumed_or_stated(tmp_path):
    cfa = CFA.parse("R G / IR B")
    codes = np.random.default_rng(0).normal(np.take([1500, 2000, 1200, 600], cfa.indices(96, 96)), 10)
    l3.write_raw(tmp_path / "frame.dng", Raw(codes.astype(np.uint16), cfa, BLACK, WHITE))
    like = Like(tmp_path / "frame.dng", [scene()], target="camera", progress=False)
    assert "taken to see 1, 1, 1 times" in Remosaic(like).notes[0]
    model = quickly(Remosaic(like, infrared_shares=(1.2, 1, 0.5)))
    image = model.render(flat(model, [0.3, 0.3, 0.3, 0.1]))
    assert colours_of(image) == pytest.approx([0.18, 0.2, 0.2, 0.25], abs=1e-3)


@pytest.mark.parametrize("camera", ["rccb", "rgb-ir"])
def test_the_matrix_of_mixed_channels_gives_the_charts_colours(camera):
    chart, setup = load_scene("colour-chart"), Setup(camera)
    capture = setup.capture(chart, 0.15 * setup.white_luminance_cd_m2, noise=False)
    bayer = trained(camera).remosaic(capture.raw)
    assert bayer.xyz_to_camera @ D65_XYZ / (bayer.xyz_to_camera @ D65_XYZ).max() == pytest.approx(
        bayer.neutral, abs=0.02
    )
    planes = bayer.linear()
    xyz = np.dstack([planes[::2, ::2], planes[::2, 1::2], planes[1::2, 1::2]])
    xyz, ideal = xyz @ np.linalg.inv(bayer.xyz_to_camera).T, capture.ideal[::2, ::2]
    errors = np.abs(xyz * ideal.mean() / xyz.mean() - ideal)
    assert np.quantile(errors, 0.8) < 0.03 * capture.white[1]


def test_libraw_finds_the_scenes_colours_in_the_dng(run, tmp_path):
    raw = patches(QUAD)
    l3.write_raw(tmp_path / "quad.dng", raw)
    like = Like(tmp_path / "quad.dng", [scene()], target="camera", progress=False)
    quickly(Remosaic(like)).save(tmp_path / "model.l3")
    # Another light, another start in the tile, and a folder as the output.
    warm = np.array([1.3, 1, 0.6])
    codes = np.rint((raw.codes - BLACK) * warm[QUAD.indices(48, 192)] + BLACK).astype(np.uint16)[1:, 3:]
    neutral, matrix = tuple(warm * raw.neutral), warm[:, None] * raw.xyz_to_camera
    frame = replace(raw, codes=codes, cfa=QUAD.shifted((1, 3)), neutral=neutral, xyz_to_camera=matrix)
    l3.write_raw(tmp_path / "warm.dng", frame)
    run("render", tmp_path / "model.l3", tmp_path / "warm.dng", "-o", tmp_path / "out")
    with rawpy.imread(str(tmp_path / "out/warm.dng")) as opened:
        assert opened.raw_pattern.tolist() == [[0, 1], [3, 2]]
        assert opened.black_level_per_channel == [BLACK] * 4 and opened.white_level == WHITE
        linear = {"gamma": (1, 1), "no_auto_bright": True, "adjust_maximum_thr": 0, "output_bps": 16}
        image = opened.postprocess(use_camera_wb=True, **linear) / 65535
    assert image[24, 22::48] == pytest.approx(COLOURS, abs=0.005)


def test_shading_of_single_sites_is_undone_and_the_falloff_goes_along():
    model, sites = trained("quad-bayer"), [np.s_[y::4, x::4] for y, x in np.ndindex(4, 4)]
    gains = 2 + 0.2 * np.random.default_rng(0).standard_normal(16)
    maps = tuple(
        GainMap(np.full((2, 2), g), *site, (0, 0), (1, 1)) for g, site in zip(gains, sites, strict=True)
    )
    shading = Shading((36, 36), maps)
    codes = np.rint(BLACK + 0.6 * (WHITE - BLACK) / shading.gain()).astype(np.uint16)
    (frame,) = develop(model, Raw(codes, QUAD, BLACK, WHITE, shading=shading), skip="defects").frames
    assert frame.linear() * frame.shading.gain() == pytest.approx(0.6, abs=0.002)


def test_photographs_train_from_the_command_line(run, tmp_path):
    (tmp_path / "photos").mkdir()
    photo = np.rint(255 * view(Setup("bayer").expose(scene()).ideal, Setup("bayer").output)).astype(np.uint8)
    Image.fromarray(photo).save(tmp_path / "photos/leaves.png")
    tile, model = CFA.parse("CY/GM"), tmp_path / "model.l3"
    options = "--target", "bayer", "--method", "global", "--preset", "fast", "--effort", 0.1
    assert (
        "to bayer"
        in run("train", "--cfa", tile, "--images", tmp_path / "photos", *options, "-o", model).output
    )
    # Cyan, magenta and yellow are each the mean of two primaries.
    levels = {"C": 75, "M": 125, "Y": 150, "G": 100}
    codes = np.take([levels[name] for name in tile.channels], tile.indices(20, 20))
    assert np.array_equal(l3.load(model).render(codes, dtype="uint16")[:2, :2, 0], [[200, 100], [100, 50]])


def test_the_exported_program_gives_the_same_codes_and_no_picture(tmp_path):
    model, codes = trained("quad-bayer", "neural"), patches(QUAD).codes * 2
    report = export(model, "c", tmp_path, probe=codes)
    assert report["output"] | {"offset": 0} == {
        "space": "bayer",
        "channels": ["RGGB"],
        "scale": 4031,
        "offset": 0,
    }
    call("cc", "-DL3_PORTABLE_ONLY", "-o", "render", *tmp_path.glob("*.c"), cwd=tmp_path)
    command = [str(tmp_path / "render"), "--size", "192x48", "-", "-"]
    printed = subprocess.run(command, input=codes.tobytes(), capture_output=True, check=True).stdout
    assert printed == model.render(codes, dtype="uint16").tobytes()
    assert printed == VideoRenderer(model, (192, 48), pixel_format="uint16").render(codes)[0].tobytes()
    for option in ["--pixel-format", "nv12"], ["--origin", "1,0"]:
        done = subprocess.run(command + option, input=codes.tobytes(), capture_output=True, check=False)
        assert done.returncode and b"remosaic" in done.stderr and not done.stdout


def test_a_deep_table_of_mixed_channels_renders_but_is_not_exported(tmp_path):
    model = trained(load_camera("rccb").replace(bits=16))
    assert np.all(model.render(np.full((8, 8), BLACK), dtype="uint16") == BLACK)
    with pytest.raises(L3Error, match="--method neural"):
        export(model, "bin", tmp_path)


@pytest.mark.parametrize("camera", ["quad-bayer", "rgbw"])
def test_a_remosaic_of_several_lights_picks_the_light_of_the_frame(camera):
    sources = {
        light: Simulated(
            camera,
            [scene()],
            illuminant=light,
            target="camera",
            target_illuminant="as-captured",
            progress=False,
        )
        for light in ("A", "D65")
    }
    lights = l3.Lights.of({light: quickly(Remosaic(own)) for light, own in sources.items()})
    for light, own in sources.items():
        white = own.input.neutral
        codes = flat(lights, np.multiply(white, 0.2))
        assert lights.estimate(Raw(codes, lights.input.cfa, BLACK, WHITE, neutral=white)) == light


def test_workers_get_the_same_examples():
    examples = Remosaic(source("rgbw"), denoise=0.3)
    batches = [
        own.draw(np.random.default_rng(0), 2, 16) for own in (examples, pickle.loads(pickle.dumps(examples)))
    ]
    assert np.array_equal(batches[0].ideals, batches[1].ideals)


def test_what_a_bayer_frame_cannot_be_is_refused(run, tmp_path):
    model, path, frame = trained("rgb-ir", infrared=True), tmp_path / "model.l3", tmp_path / "a-ir.dng"
    model.save(path)
    l3.write_raw(frame, Raw(flat(model, [0.2] * 4), model.input.cfa, BLACK, WHITE))
    for words, message in [
        (("render", path, frame, "-o", tmp_path / "b.png"), "not a picture"),
        (("render", path, frame, "-o", tmp_path / "b.dng", "--exposure", 1), "sensor's codes"),
        (("render", path, frame, "-o", tmp_path / "b.dng", "--denoise", 2), "keeps the noise"),
        (("render", path, "-", "-o", "-", "--size", "8x8", "--denoise", 2), "keeps the noise"),
        (("render", path, frame, "-o", tmp_path / "a.dng"), "a-ir.dng"),
        (("render", "bayer", frame, "-o", tmp_path / "b.dng"), "--target bayer"),
        (("export", path, "--format", "gstreamer", "-o", tmp_path / "c"), "not Bayer frames"),
        (("evaluate", path, "-o", tmp_path / "c"), "gives a Bayer frame"),
    ]:
        assert message in run(*words, status=2).output
    assert sorted(tmp_path.glob("*.*")) == [frame, path]
    with pytest.raises(L3Error, match="not a picture"):
        view(model.render(l3.read_raw(frame)), model.output)
    with pytest.raises(L3Error, match="uint16"):
        VideoRenderer(model, (64, 64), pixel_format="nv12")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rgbw --denoise 0.5", "Add --target bayer"),
        ("rgbw --target bayer --denoise 2", "0 (none) to 1"),
        ("rgbw --target bayer --denoise nan", "0 (none) to 1"),
        ("rgbw --target bayer --smooth", "no smoothing"),
        ("rgbw --target bayer --patch 7", "even --patch"),
        ("rgbw --target bayer --zones 2", "no use for --zones"),
        ("rgbw --target bayer --target-illuminant A", "no use for --target-illuminant"),
        ("--pairs . --target bayer", "no use for --pairs"),
    ],
)
def test_options_that_cannot_apply_are_refused_before_any_work(run, words, message, tmp_path):
    assert message in run("train", *words.split(), "-o", tmp_path / "model.l3", status=2).output


def test_sources_that_cannot_give_a_bayer_frame_are_refused():
    with pytest.raises(L3Error, match="no three known colours"):
        Remosaic(source("monochrome"))
    with pytest.raises(L3Error, match="no channel named IR"):
        Remosaic(source("rgbw"), infrared=True)
    with pytest.raises(L3Error, match="one for each of R, G, B"):
        Remosaic(source("rgb-ir"), infrared_shares=[1])
    with pytest.raises(L3Error, match='target="camera"'):
        Remosaic(Simulated("rgbw", [scene()], progress=False))
