import json
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import l3
from l3.cli import main
from l3.export import export
from l3.simulation import Setup, load_camera, load_scene, simulate
from l3.simulation.formats import read_scene
from l3.training import Simulated, train
from l3.training.evaluation.metrics import snr_db
from l3.training.zones import zones

QUICK = {"method": "global", "preset": "fast", "effort": 0.05, "progress": False}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("lights") / "lights.l3"
    words = (
        "train bayer --illuminant D65 --illuminant A --scenes colour-chart:1 --method global --effort 0.02"
    )
    result = CliRunner().invoke(main, [*words.split(), "-o", str(path)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return path


@pytest.fixture(scope="module")
def lights(path):
    return l3.load(path)


def chart(light):
    return simulate("bayer", load_scene("colour-chart", size=(48, 72)), illuminant=light, luminance_cd_m2=300)


@pytest.mark.parametrize(("light", "other"), [("D65", "A"), ("A", "D65")])
def test_the_light_is_estimated_and_corrected(lights, light, other):
    capture = chart(light)
    image = lights.render(capture.raw)
    assert np.array_equal(image, lights.under(light.lower()).render(capture.raw))
    assert snr_db(capture.ideal, image) > snr_db(capture.ideal, lights.under(other).render(capture.raw)) + 3
    assert lights.estimate(capture.raw.codes[1:], origin=(1, 0)) == light
    assert lights.estimate(replace(capture.raw, neutral=lights.under(other).input.neutral)) == other


@pytest.mark.parametrize("code", [0, 64, 4095])
def test_a_frame_without_colour_gets_the_first_light(lights, code):
    assert lights.estimate(np.full((8, 8), code, np.uint16)) == "D65"


def test_render_and_info_know_the_lights(run, path, lights, tmp_path):
    codes = chart("A").raw.codes
    np.save(frame := tmp_path / "frame.npy", codes)
    assert "lit by A" in run("render", path, frame, "-o", tmp_path / "a.png").output
    run("render", path, frame, "-o", tmp_path / "named.npy", "--light", "d65")
    assert np.array_equal(np.load(tmp_path / "named.npy"), lights.under("D65").render(codes))
    assert "D65, A" in run("render", path, frame, "-o", tmp_path / "x.png", "--light", "FL2", status=2).output
    assert list(json.loads(run("info", path, "--json").stdout)["lights"]) == ["D65", "A"]
    lights.under("A").save(one := tmp_path / "one.l3")
    assert "one light" in run("render", one, frame, "-o", tmp_path / "x.png", "--light", "A", status=2).output


def test_export_writes_a_table_for_each_light(run, path, lights, tmp_path):
    assert "A, as table_a" in run("export", path, "--format", "c", "-o", tmp_path / "all").output
    export(lights.under("A"), "c", tmp_path / "one", name="table_a")
    assert (tmp_path / "all/table_a.c").read_bytes() == (tmp_path / "one/table_a.c").read_bytes()
    assert "table_d65.o" in (tmp_path / "all/Makefile").read_text()
    report = json.loads((tmp_path / "all/table.json").read_text())
    assert report["members"]["A"]["neutral"] == pytest.approx(Setup("bayer", illuminant="A").input.neutral)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("bayer --illuminant A --illuminant a", "different names"),
        ("bayer --illuminant A --illuminant candle", "not an illuminant"),
        ("bayer --zones 3", "same blur"),
        ("bayer --zones 0", "2 to 5"),
        ("--cfa RGGB --images . --illuminant A", "cannot be used with --images"),
    ],
)
def test_train_refuses_at_once(run, tmp_path, words, cause):
    assert cause in run("train", *words.split(), "-o", tmp_path / "m.l3", status=2).output


def test_members_must_agree(lights):
    daylight = lights.under("D65")
    with pytest.raises(l3.L3Error, match="one camera"):
        l3.Lights.of({"a": daylight, "b": replace(daylight, input=replace(daylight.input, black_level=0))})
    with pytest.raises(l3.L3Error, match="square"):
        l3.Zones.of({"a": daylight, "b": daylight})


@pytest.mark.parametrize("shape", [(2, 3), (211, 301)])
def test_equal_zones_are_one_table_also_inside_lights(lights, tmp_path, shape):
    table = lights.under("A")
    l3.Lights.of({"A": l3.Zones.of(dict.fromkeys("abcdefghi", table))}).save(tmp_path / "nested.l3")
    nested, codes = l3.load(tmp_path / "nested.l3"), np.random.default_rng(0).integers(4096, size=shape)
    for dtype in "float32", "uint16":
        options = {"dtype": dtype, "origin": (1, 0)}
        np.testing.assert_allclose(nested.render(codes, **options), table.render(codes, **options), atol=1e-5)


def test_zones_undo_lateral_colour():
    camera = load_camera("bayer").replace(lateral_colour_px=1.5)
    scored, *scenes = (load_scene("text", size=(96, 128), seed=seed) for seed in range(3))
    parts = zones(camera, iter(scenes), side=2, luminances_cd_m2=[500], progress=False)
    zoned = l3.Zones.of({name: train(examples, **QUICK) for name, examples in parts})
    backwards = l3.Zones.of(dict(reversed(zoned.members.items())))
    capture = simulate(camera, scored, luminance_cd_m2=500)
    right, wrong = (snr_db(capture.ideal, model.render(capture.raw)) for model in (zoned, backwards))
    assert right > wrong + 2


def test_a_reflectance_table_gives_a_cube_and_the_same_integers_in_c(run, tmp_path):
    scenes = [load_scene("dead-leaves", size=(96, 128), seed=seed) for seed in (1, 2)]
    model = train(Simulated("six-band", scenes, target="reflectance", progress=False), **QUICK)
    model.save(path := tmp_path / "six.l3")
    grey = simulate("six-band", load_scene("uniform", size=(24, 24)), luminance_cd_m2=500, noise=False).raw
    l3.write_raw(frame := tmp_path / "frame.pgm", grey)
    run("render", path, frame, "-o", tmp_path / "cube.hdr")
    cube = read_scene(tmp_path / "cube.hdr")
    assert cube.wavelengths_nm.tolist() == list(range(400, 701, 10))
    spectrum = cube.cube()[12, 12, 3:]
    assert spectrum.std() < 0.05 * spectrum.mean()

    export(model, "c", tmp_path / "c")
    subprocess.run(["make", "-s", "-C", tmp_path / "c", "CFLAGS=-std=c99 -DL3_PORTABLE_ONLY"], check=True)
    subprocess.run([tmp_path / "c/render", frame, tmp_path / "out.bin"], check=True)
    assert np.array_equal(
        np.fromfile(tmp_path / "out.bin", "<u2"), model.render(grey, dtype="uint16").ravel()
    )


@pytest.mark.parametrize("bundle", [l3.Lights, l3.Zones])
def test_members_remember_and_widen(bundle):
    video = bundle.of(dict.fromkeys("abcd", l3.load("bayer-video-fast"))).remembering()
    for seed in range(2):
        video.render(np.random.default_rng(seed).poisson(500, (96, 96)))
    assert video.history.frames == 1
    narrow = l3.load(Path(__file__).parents[1] / "formats" / "model-2-roots.l3")
    assert bundle.of({"a": narrow}).widened().info()["filter"]["root_bits"] == 15
