"""What can be checked of the light install without making it. `.ci/light` makes it."""

import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_its_requirements_are_some_of_the_packages_own():
    light = (ROOT / "requirements-render.txt").read_text().splitlines()[1:]
    whole = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert set(light) < set(whole)
    assert not [name for name in whole if "opencv" in name]  # it would overwrite a user's own cv2


def test_rendering_imports_nothing_that_it_leaves_out():
    """Torch runs the networks of 0.1, onnx writes its format and matplotlib plots. Each loads when needed."""
    listed = re.findall(r"(?m)^\w+", (ROOT / "requirements-render.txt").read_text())
    light = {"l3", "PIL", "torch", "onnx", "matplotlib", *listed, *sys.stdlib_module_names}
    statement = re.compile(r"(?m)^ *(?:import (\w+)[\w. ]*(?:#|$)|from (\w+)[\w.]* import )")
    for path in (ROOT / "l3").rglob("*.py"):
        names = set(map("".join, statement.findall(path.read_text("utf-8"))))
        assert names <= light, path


def test_a_command_that_lacks_a_package_says_what_to_install(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "OpenEXR", None)
    (frame := tmp_path / "frame.pgm").write_bytes(b"P5 64 64 4095\n" + bytes([1, 0]) * 64 * 64)
    result = run("render", "bayer", frame, "-o", tmp_path / "picture.exr", status=2)
    assert "needs OpenEXR" in result.output and "pip install ." in result.output
    assert list(tmp_path.iterdir()) == [frame]
