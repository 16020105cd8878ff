"""A user's own functions, modules and ONNX files, beside our methods."""

import json
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import torch
from onnx import TensorProto, helper, numpy_helper, save
from PIL import Image
from skimage import data as pictures

import l3
from l3.develop import develop
from l3.errors import L3Error
from l3.export import export
from l3.simulation import Setup, load_scene
from l3.training.evaluation import Trial, compare, evaluate, tune
from l3.training.evaluation.metrics import cpsnr_db

SCENES = [load_scene(f"dead-leaves:{seed}", size=(45, 54)) for seed in (1, 2, 3)]
QUICK = {"scenes": SCENES[:2], "luminances_cd_m2": [50], "workers": 1, "progress": False}
KERNEL = np.random.default_rng(0).uniform(0, 0.4, (3, 1, 3, 3)).astype(np.float32)
MINE = "import numpy as np\ndef grey(raw, setup):\n    return {} * raw.linear()[..., None] * np.ones(3)\n"


def grey(raw, setup):
    return raw.linear()[..., None] * setup.output.white


def rows_of(results, method, table="rows"):
    rows = [row for row in getattr(results, table) if row["method"] == method]
    return [{key: row[key] for key in row if key not in ("method", "model")} for row in rows]


def errors_of(results, method):
    return [row["scielab"] for row in rows_of(results, method)]


def write_onnx(path, shape):
    ends = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, own)]
        for name, own in (("x", shape), ("y", None))
    ]
    node = helper.make_node("Conv", ["x", "w"], ["y"], pads=[1] * 4)
    graph = helper.make_graph([node], "blur", *ends, [numpy_helper.from_array(KERNEL, "w")])
    save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), path)
    return path


def test_a_function_gets_the_rows_charts_and_crops_of_the_method_that_it_copies(tmp_path):
    baseline = tune(Setup("bayer"), 50, "basic", scenes=SCENES[2:])

    def copy(raw, setup):
        image = baseline.render(raw.codes)
        raw.codes[:] = 0  # which must not reach the next method
        return image

    results = compare("bayer", methods={"<mine>": copy, "ours": "basic"}, train_scenes=SCENES[2:], **QUICK)
    for table in "rows", "charts":
        assert rows_of(results, "<mine>", table) == rows_of(results, "ours", table) != []
    assert results.pictures[0] == results.pictures[2]
    assert {row["verdict"] for row in results.verdicts()} == {"tie"}
    page = results.save(tmp_path).read_text("utf-8")
    assert "&lt;mine&gt;" in page and "<mine>" not in page


@pytest.mark.usefixtures("no_charts")
def test_a_module_and_its_onnx_of_any_or_one_size_agree(tmp_path):
    module = torch.nn.Sequential(torch.nn.Conv2d(1, 3, 3, padding=1, bias=False), torch.nn.Dropout(0.9))
    module[0].weight.data = torch.from_numpy(KERNEL)
    free, fixed = (
        write_onnx(tmp_path / "a.onnx", [1, 1, "h", "w"]),
        write_onnx(tmp_path / "b.onnx", [2, 1, 24, 40]),
    )
    results = evaluate([module, free, fixed], **QUICK)
    assert errors_of(results, "a.onnx") == pytest.approx(errors_of(results, "Sequential"), rel=1e-4)
    assert errors_of(results, "b.onnx") == pytest.approx(errors_of(results, "Sequential"), rel=1e-3)
    assert module.training


@pytest.mark.usefixtures("no_charts")
def test_a_model_is_scored_as_it_is_rendered_and_auto_joins_it():
    model = l3.load("bayer")
    methods = {
        "developed": lambda raw, setup: develop(model, raw).image,
        "bare": lambda raw, setup: model.render(raw),
    }
    results = evaluate(["bayer", "auto"], camera="bayer:hot_share=0.003", methods=methods, **QUICK)
    assert rows_of(results, "l3") == rows_of(results, "developed")
    assert np.mean(errors_of(results, "l3")) < 0.95 * np.mean(errors_of(results, "bare"))
    assert errors_of(results, "auto") == pytest.approx(errors_of(results, "l3"), rel=0.4)


@pytest.mark.usefixtures("no_charts")
def test_a_model_is_left_out_of_a_camera_that_it_cannot_serve():
    results = compare(["bayer", "rgbw"], methods=["bayer", "auto"], **QUICK)
    assert len(results.pipelines) == 3 and "Left out bayer on rgbw" in results.warnings[0]
    with pytest.raises(L3Error, match=r"auto on bayer: gives linear-srgb .* the target is camera"):
        compare("bayer", methods="auto", target="camera", **QUICK)


def test_methods_that_fail_are_named_and_the_rest_are_kept():
    faults = {
        "raises": (lambda raw, setup: 1 / 0, r"ZeroDivisionError at line \d+ of test_methods.py"),
        "exits": (lambda raw, setup: sys.exit(3), "SystemExit"),
        "planes": (lambda raw, setup: grey(raw, setup).transpose(2, 0, 1), "shape 3×45×54. Give 45×54×3"),
        "nan": (lambda raw, setup: grey(raw, setup) * [1, 1, np.nan], "NaN or infinity in 2,430 of"),
        "none": (lambda raw, setup: None, "NoneType, not an image"),
        "bytes": (lambda raw, setup: (255 * grey(raw, setup)).astype(np.uint8), "holds uint8"),
        "valid": (torch.nn.Conv2d(1, 3, 3), "shape 1×3×62×62.*must give 1×3×64×64"),
    }
    results = compare(
        "bayer", methods={name: own[0] for name, own in faults.items()} | {"good": grey}, **QUICK
    )
    assert {row["method"] for row in results.rows + results.charts + results.pipelines} == {"good"}
    for error, (name, (_, cause)) in zip(results.errors, faults.items(), strict=True):
        with pytest.raises(L3Error, match=f"^{name} on bayer failed on dead-leaves.* at 50 cd/m²: .*{cause}"):
            raise L3Error(error)
    with pytest.raises(L3Error, match="lambda on bayer failed"):
        compare("bayer", methods=faults["nan"][0], **QUICK)


def test_a_method_for_one_size_keeps_its_scores_and_loses_its_charts(tmp_path):
    results = compare(
        "bayer", methods=[lambda raw, setup: grey(raw, setup).reshape(45, 54, 3), grey], **QUICK
    )
    assert errors_of(results, "lambda") == errors_of(results, "grey") and not results.errors
    assert {row["method"] for row in results.charts} == {"grey"} and len(results.warnings) == 2
    results.save(tmp_path)


@pytest.mark.usefixtures("no_charts")
def test_a_changed_function_is_scored_again_and_a_failure_still_writes_the_report(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("scene.npy", SCENES[0].cube()[..., 2:33])
    arguments = [
        "compare",
        "bayer",
        "--scenes=scene.npy",
        "--wavelengths=400:700:10",
        "--luminance=50",
        "--workers=1",
    ]
    scores = []
    for gain in 1, 2:
        Path("mine.py").write_text(MINE.format(gain))
        (row,) = json.loads(run(*arguments, "--method", "x=mine.py:grey", "--json").stdout)
        scores.append(row["scielab"])
    assert row["method"] == "x" and scores[0] != scores[1] and not list(Path("cache").rglob("*.json"))
    Path("bad.py").write_text(MINE.format("np.nan"))
    failed = run(*arguments, "--method", "mine.py:grey", "bad.py:grey", "-o", "out", status=2)
    assert "Error: bad.py:grey on bayer failed" in failed.stderr and "mine.py:grey" in failed.stdout
    assert "bad.py:grey on bayer failed" in Path("out/report.html").read_text("utf-8")
    Path("net.onnx").write_text("not a graph")
    for method, cause in ("mine.py:gray", "mean 'grey'"), ("net.onnx", "as ONNX"), ("net.pt", "pickle"):
        assert cause in run(*arguments, "--method", method, status=2).stderr


@pytest.mark.usefixtures("no_charts")
def test_a_function_that_cannot_be_sent_to_workers_runs_here():
    lock = threading.Lock()
    results = evaluate(lambda raw, setup: lock and grey(raw, setup), **QUICK | {"workers": 2})
    assert len(results.rows) == 2 and not results.errors


def test_a_function_and_exported_graphs_are_scored_on_photographs_by_the_protocol(tmp_path):
    photo = pictures.astronaut()[100:164, 200:280]
    Image.fromarray(photo).save(tmp_path / "one.png")
    model = l3.load("bayer-srgb-neural-fast")
    for name, size in ("any", None), ("one", (64, 48)):
        export(model, "onnx", tmp_path / name, size=size)
    graphs = {path.parent.name: path for path in tmp_path.glob("*/*.onnx")}
    results = evaluate([model, grey], methods=graphs, images=tmp_path, workers=1)
    mosaic = l3.CFA.parse("RGGB").sample(photo)[..., None].repeat(3, 2)
    assert rows_of(results, "grey")[0]["cpsnr_db"] == pytest.approx(
        cpsnr_db(photo / 255, mosaic / 255), abs=1e-3
    )
    ours, *exported = (rows_of(results, name)[0]["cpsnr_db"] for name in ("neural", "any", "one"))
    assert exported == pytest.approx([ours] * 2, abs=0.15)


def test_a_trial_refuses_channels_first_and_a_setup_refuses_several_lights():
    capture = Setup("bayer").capture(SCENES[0])
    with pytest.raises(L3Error, match=r"3×45×54. Give 45×54×3"):
        Trial(capture).score(capture.ideal.transpose(2, 0, 1))
    with pytest.raises(L3Error, match="not one light"):
        Setup("bayer", illuminant=["A", "D65"])


def test_a_tuned_model_is_scored_in_the_colours_that_it_delivers(no_charts):
    tuned = {name: l3.training.tune(name, camera="bayer").model for name in ("bayer", "bayer-linear-fast")}
    results = compare(["bayer"], methods={"plain": "bayer", **tuned}, **QUICK)
    for name in tuned:
        assert np.mean(errors_of(results, name)) < 1.5 * np.mean(errors_of(results, "plain"))


def test_a_report_does_not_overwrite_a_model_that_it_scores(run, tmp_path):
    l3.load("bayer").save(path := tmp_path / "models" / "bayer-l3.l3")
    said = run("compare", "bayer", "--method", f"old={path}", "l3", "-o", tmp_path, status=2).output
    assert "would be overwritten" in said
