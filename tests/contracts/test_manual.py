"""The code blocks of the README and of the three guides run in order, as a reader would run them."""

import re
import shlex
import subprocess
from functools import cache, partial
from pathlib import Path

import pytest

from l3.simulation import load_scene

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", "docs/own-sensor.md", "docs/new-sensor.md", "docs/on-a-device.md"]
# Added to a command, so that it works briefly and in this process. Its own scenes are left out.
BRIEFLY = {
    "train": "--effort 0.01",
    "compare": "--effort 0.01 --preset fast --scenes text --luminance 20 --workers 1",
    "evaluate": "--scenes text --workers 1",
    "design": "--candidates 10 --finalists 1 --effort 0.01 --scenes text --workers 1",
}


@cache
def small_scenes():
    return [load_scene(f"dead-leaves:{seed}", size=(128, 128)) for seed in range(1, 5)]


@pytest.fixture(autouse=True)
def little_work(monkeypatch):
    for module in "data.simulated", "data.from_raw", "design.cross_spectra":
        monkeypatch.setattr(f"l3.training.{module}.training_scenes", lambda **_: iter(small_scenes()))
    monkeypatch.setattr("l3.training.table.smoothing._SIDE", 32)
    monkeypatch.setattr(
        "l3.training.evaluation.runner.inputs.load_scene", partial(load_scene, size=(96, 128))
    )
    monkeypatch.setenv("CFLAGS", "-std=c99 -O1 -DL3_PORTABLE_ONLY")


@pytest.mark.parametrize("page", [pytest.param(page, marks=pytest.mark.xdist_group(page)) for page in PAGES])
def test_a_page_runs_and_leaves_the_files_that_it_names(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / page).read_text(encoding="utf-8")
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(block, {})
        elif language != "sh":  # a file to save, which its first line names
            Path(block.split()[1]).write_text(block, encoding="utf-8")
        elif not block.startswith("pip install"):  # that block installs the package and runs these tests
            for line in block.replace("\\\n", "").splitlines():
                left_out = "scenes|luminance" if line.startswith("l3 compare") else "scenes"
                program, *words = shlex.split(re.sub(rf"--({left_out})( \w\S*)+", "", line), comments=True)
                if program == "l3" and "<" in words:
                    run(*words[:-2], input=Path(words[-1]).read_bytes())
                elif program == "l3":
                    run(*words, *BRIEFLY.get(words[0], "").split())
                else:
                    subprocess.run(line, shell=True, check=True)

    named = re.findall(r"`([\w/-]+\.(?:png|ppm|html|dng|l3|c|h))`", text)
    assert named
    assert not [name for name in named if not any(tmp_path.rglob(name))]
