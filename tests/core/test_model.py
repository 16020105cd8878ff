"""The model file, the shipped models, and what `render` accepts."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from safetensors.numpy import save_file
from skimage import data as pictures

import l3
from l3 import L3Error
from l3.models import file_format
from l3.models.loading import shipped
from l3.simulation import load_camera
from l3.training.evaluation.baselines.demosaic import bilinear
from l3.training.evaluation.metrics import cpsnr_db


@pytest.fixture(scope="module")
def model():
    return l3.load("bayer-srgb")


@pytest.mark.parametrize("name", [name for name in shipped() if "srgb" in name])
def test_shipped_demosaickers_are_far_ahead_of_bilinear(name):
    model, photo = l3.load(name), pictures.astronaut()[:256, 128:384]
    mosaic = model.input.cfa.sample(photo)
    plain = cpsnr_db(photo / 255, bilinear(mosaic / 255, model.input.cfa))
    assert cpsnr_db(photo / 255, model.render(mosaic)) > plain + 4


def test_shipped_models_are_small_and_have_cards():
    assert sum(path.stat().st_size for path in shipped().values()) < 15e6
    for name, path in shipped().items():
        assert f"-o {name}.l3" in path.with_suffix(".md").read_text(encoding="utf-8")


def test_a_table_loads_neither_torch_nor_colour_science(tmp_path):
    np.save(tmp_path / "in.npy", np.full((8, 8), 99, np.uint16))
    script = (
        "import sys; from l3.cli import main\n"
        "main(['render', 'bayer-srgb', 'in.npy', '-o', 'out.png'], standalone_mode=False)\n"
        "main(['export', 'bayer-srgb', '--format', 'c', '-o', 'c'], standalone_mode=False)\n"
        "assert not {'torch', 'colour'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda whole: whole[: len(whole) // 2], "truncated"),
        (lambda whole: whole[:100], "truncated"),
        (lambda whole: whole[:9], "truncated"),
        (lambda whole: whole[:-1] + bytes([whole[-1] ^ 1]), "checksum"),
        (lambda whole: whole.replace(b'white_level\\": 255', b'white_level\\": 254'), "checksum"),
        (lambda whole: whole.replace(b'format\\": 1', b'format\\": 9'), "version 9.*Upgrade"),
        (lambda whole: b"\x80\x04cos\nsystem\n." * 9, "not an l3 model"),
    ],
)
def test_a_damaged_file_is_explained(spoil, cause, tmp_path):
    (tmp_path / "bad.l3").write_bytes(spoil(shipped()["bayer-srgb"].read_bytes()))
    with pytest.raises(L3Error, match=f"bad.l3: .*{cause}"):
        l3.load(tmp_path / "bad.l3")


def test_other_safetensors_and_unknown_names_are_explained(tmp_path):
    save_file({"weights": np.zeros(3)}, tmp_path / "other.l3")
    with pytest.raises(L3Error, match="not an l3 model"):
        l3.load(tmp_path / "other.l3")
    with pytest.raises(L3Error, match="Did you mean 'bayer-srgb'"):
        l3.load("bayer-rgb")


def test_an_index_beyond_the_filters_is_refused(model, tmp_path):
    file_format.write(tmp_path / "bad.l3", model.header(), model.tensors() | {"index": model.table.index + 1})
    with pytest.raises(L3Error, match="a class has no filter"):
        l3.load(tmp_path / "bad.l3")


@pytest.mark.parametrize(
    ("mosaic", "cause"),
    [
        (np.zeros((8, 8, 3), np.uint8), "height × width"),
        (np.zeros((1, 8), np.uint8), "at least one 2×2 tile"),
        (np.full((8, 8), 4000), "white is 255"),
        (np.full((8, 8), 0.5), "Scale it to 0..255"),
        (np.full((8, 8), np.nan), "NaN"),
        (l3.Raw(np.zeros((8, 8), np.uint16), l3.CFA.parse("RG/WB"), 0, 255), "RG/WB"),
    ],
)
def test_a_mosaic_that_does_not_fit_is_explained(model, mosaic, cause):
    with pytest.raises(L3Error, match=cause):
        model.render(mosaic)


@pytest.mark.parametrize("dtype", ["u1", ">u2", "i2", "i8", "f4", "f8"])
def test_codes_of_any_type_and_layout_render_alike(model, dtype):
    codes = np.random.default_rng(0).integers(0, 256, (12, 14))
    expected = model.render(codes.astype(np.uint16), dtype=np.uint16)
    np.testing.assert_array_equal(model.render(np.asfortranarray(codes, dtype), dtype="uint16"), expected)


def test_info_is_json(run):
    info = json.loads(run("info", "bayer-srgb", "--json").stdout)
    assert (info["kind"], info["cfa"], info["black_level"], info["white_level"]) == ("model", "RG/GB", 0, 255)


@pytest.mark.parametrize(
    "changes",
    [{}, {"companding": ()}, {"small_sensitivity": 0, "conversion_gain_ratio": 64}, {"digital_gain": 4}],
)
def test_a_model_from_before_wide_frames_takes_the_simulators_codes(changes, tmp_path):
    camera, table = load_camera("automotive-hdr").replace(**changes), l3.load("bayer")
    narrow = replace(table.input, black_level=camera.sensor.black_level, white_level=65535)
    replace(table, input=narrow, recipe={"camera": camera.to_dict()}).save(tmp_path / "old.l3")
    assert l3.load(tmp_path / "old.l3").input.sensor_white_level == camera.sensor.white_level > 65535
