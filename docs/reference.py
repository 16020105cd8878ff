"""The site's hook, which completes three reference pages from the docstrings, `--help` and the C headers."""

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


def commands(_: str) -> str:
    return "::: mkdocs-click\n    :module: l3.cli\n    :command: main\n    :depth: 1"


def header(_: str) -> str:
    names = "l3.h", "l3_camera.h", "l3_control.h", "l3_history.h"
    return "\n\n".join(f"## {name}\n\n```c\n{(ROOT / 'l3/runtime' / name).read_text()}```" for name in names)


ADDITIONS = {"docs/python.md": python_names, "docs/commands.md": commands, "docs/c-interface.md": header}


def on_page_markdown(markdown, page, **_):
    addition = ADDITIONS.get(page.file.src_uri)
    return f"{markdown}\n\n{addition(markdown)}\n" if addition else markdown
