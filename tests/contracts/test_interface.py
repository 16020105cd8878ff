"""What was released stays, and the manual uses nothing else."""

import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import click
import pytest

from l3.cli import main

ROOT = Path(__file__).parents[2]
RELEASED = sorted((ROOT / "tests" / "formats").glob("interface-*.txt"))
ARCHITECTURE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/**/*.py")]


def lines(prefix):
    return [
        line.split() for path in RELEASED for line in path.read_text().splitlines() if line.startswith(prefix)
    ]


def test_released_functions_keep_their_arguments():
    """A line is a name, its positional arguments in order, a star, and its keywords."""
    for name, *arguments in lines(("l3.", "l3:")):
        now = list(inspect.signature(pkgutil.resolve_name(name)).parameters.values())
        positional = [own.name for own in now if own.kind == own.POSITIONAL_OR_KEYWORD]
        count = arguments.index("*")
        assert positional[:count] == arguments[:count], name
        assert set(arguments[count + 1 :]) <= {own.name for own in now}, name


@pytest.mark.parametrize("name", main.list_commands(click.Context(main)))
def test_a_command_has_the_flags_that_were_recorded(name):
    options = main.get_command(click.Context(main), name).params
    flags = {flag for own in options for flag in own.opts + own.secondary_opts if flag.startswith("-")}
    assert flags == {flag for _, _, *own in lines(f"l3 {name} ") for flag in own}


@pytest.mark.parametrize("header", ["l3.h", "l3_camera.h", "l3_control.h", "l3_history.h"])
def test_a_public_header_has_the_functions_that_were_recorded(header):
    declared = re.findall(r"^L3_API [^(]*?(\w+)\(", (ROOT / "l3/runtime" / header).read_text(), re.MULTILINE)
    assert set(declared) == {name for _, _, *own in lines(f"C {header} ") for name in own}


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_pages_import_public_names_and_link_to_what_exists(page):
    text = page.read_text(encoding="utf-8")
    for module, names in re.findall(r"^from (l3\S*) import (.+)$", text, re.MULTILINE):
        assert set(names.split(", ")) <= set(importlib.import_module(module).__all__)
    for target, anchor in (
        re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text) if page.suffix == ".md" else []
    ):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.+)$", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_reference_lists_the_public_names_and_each_is_recorded_and_documented():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(l3[\w.]*)` \| (.+?) \|", page, re.MULTILINE)
    recorded = {line[0] for line in lines(("l3.", "l3:"))}
    assert {name.partition(":")[0] for name in recorded} == {module for module, _ in rows}
    for module, cell in rows:
        names = re.findall(r"`(\w+)`", cell)
        assert set(names) == set(importlib.import_module(module).__all__), module
        for name in names:
            thing = pkgutil.resolve_name(f"{module}:{name}")
            assert thing.__doc__, name
            assert inspect.isclass(thing) or f"{module}:{name}" in recorded, name


def test_the_architecture_shows_every_folder_and_names_files_that_exist():
    shown, parents = set(), []
    for indent, name in re.findall(r"^( *)(\w+)/ ", ARCHITECTURE, re.MULTILINE):
        parents[len(indent) // 2 :] = [name]
        shown.add(ROOT.joinpath(*parents))
    layers = "l3", "simulation", "training"
    assert {path.parent for layer in layers for path in (ROOT / layer).rglob("__init__.py")} <= shown
    named = re.findall(rf"`((?:{'|'.join(layers)}|tests)/[\w/.]*)`", ARCHITECTURE)
    assert not [path for path in (*shown, *named) if not (ROOT / path).exists()]
