import csv
import html
import json
import os
import re
import shutil
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data as pictures

import l3
from l3.simulation import Setup, load_camera, load_scene
from l3.training import Photographs, Simulated, train
from l3.training.commands import demo
from l3.training.evaluation import compare, evaluate
from l3.training.evaluation.metrics import cpsnr_db, scielab, snr_db
from l3.training.evaluation.runner import tasks
from l3.training.evaluation.runner.inputs import gather_scenes
from l3.training.evaluation.runner.options import RunOptions

BANDS_NM = np.arange(400, 701, 20)
NAMES = "<b>=1+1", "=1+1</script>[/b]"
QUICK = ["--wavelengths", "400:700:20", "--preset", "fast", "--effort", "0.02", "--workers", "1"]
ARGUMENTS = [
    *("compare", "a.toml", "b.toml", "--method", "global", "basic", "--luminance", "5", "500"),
    *("--scenes", "test.npy", "seen.npy", "--train-scenes", "train.npy", *QUICK),
]
# Clicks through the page and leaves what it saw in the title.
VISITOR = """<script>
const crops = () => [...document.querySelectorAll("#crops .window img")].map((image) => image.src).join();
const seen = [crops()];
for (const button of ["#level button", "#view button:nth-child(2)", "#view button:nth-child(3)"]) {
  document.querySelector(button).click();
  seen.push(crops());
}
zoom.value = 3;
zoom.dispatchEvent(new Event("input"));
const main = document.querySelector("main");
document.title = JSON.stringify({
  views: new Set(seen).size,
  zoom: getComputedStyle(document.querySelector(".window img")).transform,
  lines: document.querySelectorAll("#quality polyline").length,
  bold: [...new Set([...document.querySelectorAll("b")].map((node) => node.textContent))].sort(),
  overflow: main.scrollWidth - main.clientWidth,
  broken: /NaN|undefined/.test(main.innerText + [...main.querySelectorAll("svg")].map((at) => at.innerHTML)),
});
</script>"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A folder with cameras, scenes, a finished comparison and its cache."""
    folder = tmp_path_factory.mktemp("study")
    for file, scene in ("test", "still-life"), ("train", "dead-leaves"), ("seen", "dead-leaves"):
        np.save(folder / f"{file}.npy", load_scene(scene, BANDS_NM, size=(48, 64)).cube().clip(0, 1))
    (folder / "clear.csv").write_text("nm,W\n390,0.5\n550,0.6\n700,0.5\n")
    load_camera("bayer").replace(name=NAMES[0]).save(folder / "a.toml")
    rgb = "".join(f'{name} = {{ curve = "nikon-5100:{name}", peak = 0.4 }}\n' for name in "RGB")
    (folder / "b.toml").write_text(f'name = "{NAMES[1]}"\n[channels]\n{rgb}W = {{ curve = "clear.csv:W" }}\n')
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder / "cache"))
        patch.chdir(folder)
        compare(
            ["a.toml", "b.toml"],
            methods=["global", "basic"],
            luminances_cd_m2=[500, 5],
            scenes=["test.npy", "seen.npy"],
            train_scenes=["train.npy"],
            reading={"wavelengths_nm": BANDS_NM},
            preset="fast",
            effort=0.02,
            workers=1,
        ).save("report")
    return folder


@pytest.fixture
def rows(finished, tmp_path, monkeypatch):
    """The finished comparison's rows, with a copy of its folder as the working one."""
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return json.loads(Path("report/results.json").read_text())["rows"]


class Worked(Exception):
    pass


def forbid(monkeypatch, *names):
    for name in names or ("train_models", "tune_baselines", "score_scene", "measure_charts"):

        def refuse(*_, name=name):
            raise Worked(name)

        monkeypatch.setattr(tasks, name, refuse)


def test_rows_are_the_metrics_of_the_saved_model(rows):
    assert len(rows) == 2 * 2 * 2 * 2
    row = next(row for row in rows if row["method"] == "global" and row["luminance"] == 500)
    (scene_ref,) = gather_scenes(["test.npy"], [], RunOptions(reading={"wavelengths_nm": BANDS_NM}))
    capture = Setup("bayer").capture(scene_ref.load(), 500, seed=tasks.noise_seed(scene_ref, 500.0, 0))
    image = l3.load("report/models/b-1-1-global.l3").render(capture.raw)
    ideal, image = (each.clip(0, capture.output.white) for each in (capture.ideal, image))
    assert (row["camera"], row["scene"]) == (NAMES[0], "test")
    assert row["snr_db"] == pytest.approx(snr_db(ideal, image), abs=1e-3)
    assert row["scielab"] == pytest.approx(scielab(ideal, image, capture.white).mean(), abs=1e-3)


def test_learning_and_light_both_help(rows):
    error = {(row["method"], row["luminance"]): row["scielab"] for row in rows[:8] if row["scene"] == "test"}
    assert error["global", 500] < error["global", 5] < error["basic", 5]


def test_a_repeat_does_no_work_and_warns_of_overlap(rows, run, monkeypatch):
    forbid(monkeypatch)
    result = run(*ARGUMENTS, "--json")
    assert json.loads(result.stdout) == rows
    assert re.search("overlap.*: seen.$", result.stderr.strip())
    printed = run(*ARGUMENTS).stdout
    assert all(name in printed for name in NAMES)
    assert (" tie\n" in printed) == ("A tie means" in printed)


@pytest.mark.parametrize(
    ("change", "options", "redone"),
    [
        (lambda: load_camera("a.toml").replace(read_noise_e=3).save("a.toml"), [], "train_models"),
        (lambda: Path("clear.csv").write_text("nm,W\n390,0.5\n550,0.7\n700,0.5\n"), [], "train_models"),
        (lambda: np.save("train.npy", np.load("train.npy")[::-1]), [], "train_models"),
        (lambda: np.save("test.npy", np.load("test.npy")[::-1]), [], "score_scene"),
        (lambda: next(Path("cache/l3/models").glob("*.l3")).write_bytes(b"cut"), [], "train_models"),
        (None, ["--effort", "0.03"], "train_models"),
        (None, ["--illuminant", "A"], "train_models"),
        (None, ["--target", "linear-srgb"], "train_models"),
        (None, ["--seed", "1"], "train_models"),
        (None, ["--no-cache"], "train_models"),
        (None, ["--field-of-view", "21"], "score_scene"),
        (None, ["--luminance", "6"], "score_scene"),
        (None, ["--repeats", "2"], "train_models"),
    ],
)
def test_nothing_stale_is_used(rows, run, monkeypatch, change, options, redone):
    forbid(monkeypatch)
    if change:
        change()
    with pytest.raises(Worked, match=redone):
        run(*ARGUMENTS, *options)


def test_an_interrupted_run_resumes(rows, run, monkeypatch):
    shutil.rmtree("cache/l3/scores")
    calls, score_scene = [], tasks.score_scene

    def interrupted(*arguments):
        calls.append(arguments[1].name)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return score_scene(*arguments)

    monkeypatch.setattr(tasks, "score_scene", interrupted)
    forbid(monkeypatch, "train_models", "tune_baselines")
    assert "resume" in run(*ARGUMENTS, status=130).stderr
    assert json.loads(run(*ARGUMENTS, "--json").stdout) == rows
    assert calls == ["test", "seen", "test", "test", "seen"]


def test_worker_processes_give_the_same_rows(rows, run):
    min(Path("cache/l3/scores").glob("*.json")).unlink()
    assert json.loads(run(*ARGUMENTS, "--workers", "2", "--json").stdout) == rows


def test_names_stay_text_in_the_csv(rows):
    with Path("report/results.csv").open(encoding="utf-8") as file:
        table = list(csv.DictReader(file))
    assert {row["camera"] for row in table} == {NAMES[0], f"'{NAMES[1]}"}
    assert [float(row["snr_db"]) for row in table] == [row["snr_db"] for row in rows]


def test_the_report_works_in_a_browser(finished, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if browser is None:
        pytest.skip("no Chromium on the PATH")
    page = (finished / "report" / "report.html").read_text("utf-8")
    assert "overlap" in page and not re.search(r"""(src|href)=["'](?!data:)""", page)
    narrow = page.replace("</head>", "<style>body { width: 340px }</style></head>")
    (tmp_path / "page.html").write_text(narrow.replace("</body>", f"{VISITOR}</body>"), "utf-8")
    flags = ["--headless", "--no-first-run", "--dump-dom", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += [
        f"--disable-{part}" for part in ("gpu", "quic", "background-networking", "component-update", "sync")
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, (tmp_path / "page.html").as_uri()]
    dump = subprocess.run(command, capture_output=True, check=True, encoding="utf-8", timeout=300).stdout
    assert json.loads(html.unescape(re.search("<title>(.*?)</title>", dump)[1])) == {
        "views": 4,
        "zoom": "matrix(3, 0, 0, 3, 0, 0)",
        "lines": 4,
        "bold": list(NAMES),
        "overflow": 0,
        "broken": False,
    }


def test_evaluate_agrees_with_compare_and_warns_of_overlap(rows, run):
    options = ["--luminance", "5", "--scenes", "test.npy", "train.npy", "--wavelengths", "400:700:20"]
    result = run(
        "evaluate", "report/models/b-1-1-global.l3", *options, "--json", "--workers", 1, "-o", "again"
    )
    first = json.loads(result.stdout)[0]
    assert first.pop("model").endswith(".l3") and first == rows[0]
    assert "too good: train." in result.stderr and "too good" in Path("again/report.html").read_text("utf-8")


def test_photographs_are_scored_by_the_protocol(run, tmp_path):
    photo = pictures.astronaut()[100:164, 200:280]
    for name, picture in ("train", pictures.coffee()[:128, :128]), ("test", photo):
        (tmp_path / name).mkdir()
        Image.fromarray(picture).save(tmp_path / name / "one.png")
    model = train(Photographs("RGGB", tmp_path / "train"), method="global", preset="fast", effort=0.02)
    model.save(tmp_path / "m.l3")
    options = ["--images", tmp_path / "test", "--workers", 1, "-o", tmp_path / "report"]
    (row,) = json.loads(run("evaluate", tmp_path / "m.l3", *options, "--json").stdout)
    expected = cpsnr_db(photo / 255, model.render(model.input.cfa.sample(photo)))
    assert row["cpsnr_db"] == pytest.approx(expected, abs=1e-3)
    assert f"{expected:.2f}" in run("evaluate", tmp_path / "m.l3", *options).stdout
    assert "--images" in run("evaluate", tmp_path / "m.l3", status=2).stderr


def test_spectral_targets_get_spectral_scores(tmp_path):
    scenes = [load_scene(f"dead-leaves:{seed}", size=(48, 48)) for seed in (1, 2)]
    model = train(
        Simulated("bayer", scenes[:1], target="reflectance:3"), method="global", preset="fast", effort=0.02
    )
    results = evaluate(model, scenes=scenes[1:], luminances_cd_m2=[2, 200], workers=1)
    dim, bright = results.rows
    assert bright["scielab"] is None and not results.charts
    assert bright["rmse"] < dim["rmse"] < 1 and bright["spectral_angle_deg"] < dim["spectral_angle_deg"]
    assert "Spectral angle" in results.save(tmp_path).read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("compare bayr", "Did you mean 'bayer'"),
        ("compare bayer --method menom", "Did you mean 'menon'"),
        ("compare rgbw --method menon", "menon on rgbw: .*Bayer layout"),
        ("compare bayer --luminance 0", "luminance of 0"),
        ("compare bayer --luminance nan", "luminance of nan"),
        ("compare bayer --field-of-view 0", "field of view"),
        ("compare bayer --effort 0", "effort"),
        ("compare bayer --repeats 0", "cannot be 0 repeats"),
        ("compare bayer --scenes missing.mat", "missing.mat"),
        ("compare bayer --scenes test.npy", "test.npy.*--wavelengths"),
        ("compare bayer --scenes test.npy --wavelengths 1400:1700:20", "misses those wavelengths"),
        ("compare bayer -o a.toml", "names a file"),
        ("compare bayer -o report.html", "names a file"),
        ("evaluate a.toml", "a.toml"),
        ("evaluate bayer --method l3", "trains nothing"),
        ("evaluate bayer-linear --images .", "linear light.*--camera"),
        ("evaluate report/models/b-1-1-global.l3 --camera rgbw", "is for RG/GB.*rgbw is RG/WB"),
        ("evaluate report/models/b-1-1-global.l3 --images .", "not trained with --images"),
        ("evaluate report/models/b-1-1-global.l3 --images . --luminance 2", "Leave out"),
        ("demo -o a.toml", "a.toml"),
    ],
)
def test_mistakes_are_refused_before_any_work(rows, run, monkeypatch, arguments, cause):
    forbid(monkeypatch)
    assert re.search(cause, run(*arguments.split(), status=2).stderr)


def test_demo(run, tmp_path, monkeypatch):
    scenes = [load_scene(f"dead-leaves:{seed}", size=(96, 96)) for seed in (1, 2, 3)]
    monkeypatch.setattr(demo, "Simulated", partial(Simulated, scenes=scenes))
    monkeypatch.setattr(demo, "train", partial(train, method="global", preset="fast"))
    printed = run("demo", "-o", tmp_path, "--effort", 0.05).stdout
    basic, learned = (
        re.search(rf"^{name} +(\S+) +(\S+)$", printed, re.M) for name in ("Basic pipeline", "L3")
    )
    assert float(learned[1]) > float(basic[1]) and float(learned[2]) < float(basic[2])
    assert Image.open(tmp_path / "demo.png").width > 3 * 512
    assert str(l3.load(tmp_path / "rgbw.l3").input.cfa) == "RG/WB" and (tmp_path / "c" / "Makefile").is_file()
