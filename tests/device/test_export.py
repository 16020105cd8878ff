import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from device_tools import TINY
from random_tables import SHAPES, SMOOTHED, random_codes, random_model
from tuned_cameras import tuned

from l3 import L3Error, runtime
from l3.export import export
from l3.export.budget import fit_budget
from l3.export.probe import probe_frame
from l3.table.blob import to_blob
from l3.table.quantise import quantise
from l3.util.notes import collected


@pytest.fixture
def saved(tmp_path):
    random_model(bands=2, classes=8).save(path := tmp_path / "model.l3")
    return path


@pytest.mark.parametrize(
    "shape", ["bayer", "rgbw", "per-pixel", "x-trans", "3x3", "global", "signed", "mono", *SMOOTHED]
)
def test_onnx_gives_the_bits_of_the_runtime_at_any_size(shape):
    onnx, onnxruntime = map(pytest.importorskip, ("onnx", "onnxruntime"))
    from l3.export.onnx_table import to_onnx

    integers = random_model(**SHAPES[shape]).integers
    onnx.checker.check_model(graph := to_onnx(integers), full_check=True)
    session = onnxruntime.InferenceSession(graph)
    for size in (integers.geometry.cfa.shape, (59, 61)):
        codes = random_codes(integers.input, *size)
        (image,) = session.run(["image"], {"mosaic": codes.astype(np.float32)})
        assert np.array_equal(image, runtime.render(integers, codes))


def test_the_report_is_printed_and_stored(run, saved, tmp_path):
    arguments = "export", saved, "--format", "bin", "-o", tmp_path / "out"
    report = json.loads(run(*arguments, "--json").stdout)
    assert report == json.loads((tmp_path / "out/table.json").read_text())
    assert report["bytes"] == (tmp_path / "out/table.bin").stat().st_size
    # A level, 6 features and 12 outputs of 64 taps, and 8 scores of 7 terms, for 4 pixels.
    assert report["multiply_adds_per_pixel"] == (19 * 64 + 8 * 7) / 4
    rows = report["line_buffer_bytes"] / (2 * 1920)
    assert 8 + 2 < rows < 8 + 2 + 1  # a patch and a tile
    assert report["loss_db"] == pytest.approx(10 * np.log10(1 + report["rms_difference"] ** 2 / 1e-4))
    text = run(*arguments, "--weight-bits", 8).stdout
    assert all(word in text for word in ("bytes", "multiply-adds", "line buffer", "dB", "8 bits"))


def test_the_loss_is_measured_on_the_users_frame(tmp_path):
    model = random_model()
    codes = random_codes(model.input, 30, 60).clip(0, 4095)
    report = export(model, "bin", tmp_path, probe=codes, weight_bits=8)
    integers = quantise(model.table, model.input, model.output, weight_bits=8)
    difference = integers.render(codes) - model.table.render(model.input.normalise(codes))
    assert report["rms_difference"] == pytest.approx(np.sqrt(np.mean(difference**2)), rel=1e-4)


@pytest.mark.parametrize("shape", ["rgbw", "quad", "rgbw+smoothing"])
def test_a_budget_is_met_closely_and_flat_stays_flat(shape):
    model = random_model(**SHAPES[shape] | {"bands": 3, "classes": 8})
    frames = [probe_frame(model.input, model.noise)[:120]]
    size, errors = len(to_blob(model.integers)), []
    for budget in (size, int(0.7 * size), int(0.35 * size)):
        table = fit_budget(model, frames, weight_bits=16, max_bytes=budget)
        merged = replace(model, table=table)
        assert budget - 4000 < len(to_blob(merged.integers)) <= budget
        errors.append(np.square(merged.render(frames[0]) - model.render(frames[0])).mean())
        for code in (30, 300, model.input.white_level):
            flat = np.full((12, 12), code, np.uint16)
            assert np.ptp(merged.render(flat), axis=(0, 1)).max() == 0
            assert np.allclose(merged.render(flat), model.render(flat), atol=1e-3)
    assert errors[0] == 0 <= errors[1] < errors[2]


def test_twin_filters_merge_first_and_for_nothing():
    model = random_model(classes=6)
    model = replace(model, table=replace(model.table, filters=model.table.filters[[0, 1, 2, 0, 1, 5]]))
    codes = probe_frame(model.input, model.noise)[:60]
    table = fit_budget(model, [codes], weight_bits=16, max_bytes=len(to_blob(model.integers)) - 2 * 1536)
    assert len(table.filters) == 4
    assert np.abs(replace(model, table=table).render(codes) - model.render(codes)).max() < 1e-4


def test_an_impossible_budget_names_the_smallest_table(run, saved, tmp_path):
    arguments = "export", saved, "--format", "bin", "-o", tmp_path / "out", "--max-bytes"
    smallest = int(run(*arguments, 100, status=2).stderr.split("takes ")[1].split(".")[0])
    assert not (tmp_path / "out").exists()
    run(*arguments, smallest - 1, status=2)
    run(*arguments, smallest)
    assert (tmp_path / "out/table.bin").stat().st_size == smallest


def test_an_export_replaces_its_own_files_and_no_others(tmp_path):
    probe = np.zeros((4, 4), np.uint16)
    (tmp_path / "Makefile").write_text("mine")
    with pytest.raises(L3Error, match="Makefile: is not from an export"):
        export(random_model(), "c", tmp_path, probe=probe)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    for seed, format in enumerate(["bin", "onnx", "bin", "bin"]):
        export(model := random_model(seed=seed), format, tmp_path, probe=probe)
    assert (tmp_path / "table.bin").read_bytes() == to_blob(model.integers)


@pytest.mark.parametrize(
    ("options", "message"),
    [(("--name", "a;b"), "cannot name"), (("--name", "render"), "taken"), (("--width", 0), "pixels wide")],
)
def test_bad_options_are_refused(run, saved, tmp_path, options, message):
    assert message in run("export", saved, "--format", "c", "-o", tmp_path / "c", *options, status=2).stderr


def test_exporting_a_table_loads_no_heavy_library(saved, tmp_path):
    script = (
        "import sys; from l3.cli import main; main(sys.argv[1:], standalone_mode=False);"
        "assert not {'torch', 'colour', 'scipy', 'onnx'} & set(sys.modules)"
    )
    arguments = ["export", saved, "--format", "c", "-o", tmp_path / "c"]
    subprocess.run([sys.executable, "-c", script, *arguments], check=True, capture_output=True)


def test_a_network_exports_to_onnx_and_nothing_else(tmp_path):
    onnxruntime = pytest.importorskip("onnxruntime")
    from l3.models.legacy.convolutional import Network, Size
    from l3.models.legacy.convolutional_model import NetworkModel

    like = random_model()
    signals = {"input": like.input, "output": like.output, "noise": like.noise}
    model = NetworkModel(**signals, method="neural", network=Network(**signals, size=Size(8, 1)).eval())
    for format, options in [("c", {}), ("bin", {}), ("hex", {}), ("onnx", {"weight_bits": 8})]:
        with pytest.raises(L3Error, match="network has no table"):
            export(model, format, tmp_path, **options)
    report = export(model, "onnx", tmp_path)
    graph, codes = (tmp_path / "table.onnx").read_bytes(), random_codes(model.input, 20, 30).clip(0, 4095)
    (image,) = onnxruntime.InferenceSession(graph).run(["image"], {"mosaic": codes.astype(np.float32)})
    assert report["bytes"] == len(graph)
    assert np.abs(image - model.render(codes)).max() < 5e-3  # rendering may use bfloat16


def test_a_format_without_a_tuning_says_which_codes_it_takes(tmp_path):
    with collected() as notes:
        export(tuned(model := random_model(bits=10)), "hex", tmp_path, probe=TINY)
    assert f"white at {model.input.white_level}" in notes[0][1] and "without the tuning" in notes[0][1]
