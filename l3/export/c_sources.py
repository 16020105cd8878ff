"""A model as C sources: a library with a small program, or with a GStreamer plugin."""

from collections.abc import Mapping
from importlib import resources
from string import Template

import numpy as np

from l3 import runtime

# The templates that each format adds to the runtime and the table, and the files that they become.
_PROJECTS = {
    "c": {
        "render.c": "render.c",
        "render_files.h": "render_files.h",
        "render_options.h": "render_options.h",
        "Makefile": "Makefile",
        "CMakeLists.txt": "CMakeLists.txt",
    },
    "gstreamer": {
        "gstl3.c": "gstl3.c",
        "gstl3_caps.h": "gstl3_caps.h",
        "gstl3_finish.h": "gstl3_finish.h",
        "gstl3_properties.h": "gstl3_properties.h",
        "gstl3_frames.h": "gstl3_frames.h",
        "Makefile.gstreamer": "Makefile",
    },
}


class _Template(Template):
    delimiter = "@"  # make, CMake and Verilog all use $


def c_files(blob: bytes, tuning: bytes, name: str, format: str = "c") -> dict[str, bytes]:
    """The runtime, the blobs as arrays, what the format builds of them, and the files that build it."""
    library = sorted(resources.files(runtime).iterdir(), key=lambda file: file.name)
    files = {file.name: file.read_bytes() for file in library if file.name.endswith((".c", ".h"))}
    values = {
        "name": name,
        "NAME": name.upper(),
        "bytes": len(blob),
        "words": _words(blob),
        "tuning_bytes": len(tuning) or 4,
        "tuning_words": _words(tuning or bytes(4)),
        "sources": " ".join(file for file in files if file.endswith(".c")),
        "headers": " ".join(file for file in files if file.endswith(".h")),
    }
    templates = {"table.c": f"{name}.c", "table.h": f"{name}.h"} | _PROJECTS[format]
    return files | {file: fill_template(template, values) for template, file in templates.items()}


def _words(blob: bytes) -> str:
    words = [f"0x{word:08x}," for word in np.frombuffer(blob, "<u4").tolist()]
    return "\n".join("    " + " ".join(words[start : start + 8]) for start in range(0, len(words), 8))


def fill_template(template: str, values: Mapping[str, object]) -> bytes:
    text = (resources.files("l3.export") / "templates" / template).read_text("utf-8")
    return _Template(text).substitute(values).encode()
