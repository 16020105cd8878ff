import json
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from random_tables import random_table

from l3.cfa import CFA
from l3.io.raw_files import write_raw
from l3.models.table_model import TableModel
from l3.raw import Raw
from l3.simulation import description
from l3.specs import Noise


@pytest.fixture
def info(run):
    def info(*arguments):
        facts = json.loads(run("info", *arguments, "--json").stdout)
        assert run("info", *arguments).stdout.split()[:2] == ["kind", facts["kind"]]
        return facts

    return info


@pytest.fixture
def model(tmp_path):
    table, input, output = random_table("RG/WB")
    TableModel(input=input, output=output, noise=Noise(), method="l3", table=table).save(tmp_path / "a.l3")
    return tmp_path / "a.l3"


def has(facts, **expected):
    return {key: facts[key] for key in expected} == expected


def test_a_model(info, model):
    assert has(info(model), kind="model", cfa="RG/WB", white_level=4095)


def test_a_camera_file(info, tmp_path):
    text = '[cfa]\ntile = "A"\n[channels]\nA = { centre_nm = 500, fwhm_nm = 80, peak = 0.3 }'
    (tmp_path / "a.toml").write_text(f"{text}\n[sensor]\nbits = 10", "utf-16")
    facts = info(tmp_path / "a.toml")
    assert has(facts, kind="camera", cfa="A", white_level=1023)
    assert has(facts["channels"]["A"], peak=0.3, half_peak_nm=[460, 540])


def test_a_camera_with_changes_is_described_by_its_frames(info, tmp_path):
    assert has(info("quad-bayer:binning=2"), kind="camera", cfa="RG/GB")
    (tmp_path / "a.toml").write_text("[sensor]\nbits = 12")
    assert has(info(f"{tmp_path / 'a.toml'}:bits=10"), kind="camera", white_level=1023)


def test_only_a_camera_has_a_data_sheet(run, tmp_path):
    assert "data sheet" in run("info", "D65", "-o", tmp_path, status=2).stderr
    facts = json.loads(run("info", "bayer", "-o", tmp_path, "--json").stdout)
    assert len(facts["data_sheet"]["files"]) == len(list(tmp_path.glob("*.*"))) > 0


def test_built_in_names(info, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bayer").mkdir()  # as an export leaves
    assert has(info("bayer"), kind="camera", cfa="RG/GB")
    assert has(info("uniform"), kind="scene", sampled_mean=pytest.approx(1))
    assert has(info("equal-energy"), kind="spectra", count=1)


def test_a_name_that_is_a_camera_and_a_model(info, model, monkeypatch):
    for module in (description.__name__, "l3.models.loading"):
        monkeypatch.setattr(f"{module}.shipped", lambda: {"rgbw": model})
    assert has(info("rgbw"), kind="camera", notes=["also a model; --as model describes that"])
    assert info("rgbw", "--as", "model")["kind"] == "model"


def test_an_npy_is_a_scene_a_mosaic_or_spectra_by_its_contents(info, run, tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, np.full((4, 5, 6), 0.5))
    assert "--wavelengths" in run("info", path, status=2).stderr
    facts = info(path, "--wavelengths", "400:700:100")
    assert has(facts, kind="scene", height=5, width=6, wavelengths_nm=[400, 500, 600, 700])
    np.save(path, np.full((4, 6), 700, np.uint16))
    assert has(info(path), kind="raw", height=4, width=6, cfa=None)
    assert has(info(path, "--cfa", "GRBG", "--bits", 10), cfa="GR/BG", white_level=1023)
    np.save(path, [[400, 0.1], [500, 0.2], [600, 0.6]])
    assert has(info(path), kind="spectra", wavelengths_nm=[400, 500, 600], peaks=[0.6])


def test_raw_files_and_pictures(info, tmp_path):
    raw = Raw(np.full((32, 48), 700, np.uint16), CFA.parse("BGGR"), 64, 1023)
    for name in ("a.dng", "a.png"):
        write_raw(tmp_path / name, raw)
    assert has(info(tmp_path / "a.dng"), kind="raw", width=48, cfa="BG/GR", black_level=64, white_level=1023)
    assert has(info(tmp_path / "a.png"), kind="raw", width=48)
    Image.new("RGB", (8, 6), "red").save(tmp_path / "b.png")
    assert has(info(tmp_path / "b.png"), kind="scene", height=6)
    assert has(info(tmp_path), kind="scenes", count=2)


def test_assumptions_are_shown_and_names_stay_text(run, tmp_path):
    (tmp_path / "a.csv").write_text("nm,[red]\x1b[2J\n400,20\n500,\n600,60")
    output = run("info", tmp_path / "a.csv").stdout
    assert "[red]?[2J" in output and "percent" in output and "gaps" in output


@pytest.mark.parametrize(
    ("thing", "message"), [("bayr", "Did you mean 'bayer'"), ("a.csv", "does not exist")]
)
def test_unknown_things(run, thing, message):
    result = run("info", thing, "--json", status=2)
    assert message in result.stderr and not result.stdout


def test_a_model_is_described_without_the_simulator():
    script = "import sys; from l3.cli import main; main(['info', 'bayer-srgb'], standalone_mode=False)"
    script += "; print(*sys.modules, file=sys.stderr)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"scipy", "pydantic", "colour", "torch", "l3.simulation.spectral"} & set(loaded.stderr.split())
