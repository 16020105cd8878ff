"""The site's hook, which completes the reference from the docstrings and `--help`."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def python_names(page: str) -> str:
    """Each name in the page's table. A class shows only the methods that a release has recorded."""
    released = "".join(path.read_text() for path in ROOT.glob("tests/formats/interface-*.txt"))
    parts = []
    for module, names in re.findall(r"^\| `(l3[\w.]*)` \| (.+?) \|", page, re.MULTILINE):
        parts.append(f"## {module}")
        for name in re.findall(r"`(\w+)`", names):
            methods = sorted(set(re.findall(rf"^{module}:{name}\.(\w+)", released, re.MULTILINE)))
            options = {"members": methods, "inherited_members": methods}
            parts.append(f"::: {module}.{name}\n    options: {options}")
    return "\n\n".join(parts)


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "docs/python.md":
        return markdown
    commands = "::: mkdocs-click\n    :module: l3.cli\n    :command: main\n    :depth: 1"
    return f"{markdown}\n\n{python_names(markdown)}\n\n{commands}\n"
