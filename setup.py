"""Builds the C runtime; everything else is in pyproject.toml."""

from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildLibrary(build_ext):
    """The runtime is a plain library for ctypes: it has no module entry point and needs no Python headers."""

    def get_export_symbols(self, ext):
        return []

    def build_extension(self, ext):
        if self.compiler.compiler_type == "msvc":
            ext.define_macros = [("L3_API", "__declspec(dllexport)")]
        else:
            ext.extra_compile_args = ["-std=c99", "-O3", "-g0"]
        super().build_extension(ext)


def runtime(pattern):
    return sorted(path.as_posix() for path in Path("l3/runtime").glob(pattern))


setup(
    ext_modules=[
        Extension("l3.runtime._library", runtime("*.c"), depends=runtime("*.h"), py_limited_api=True)
    ],
    cmdclass={"build_ext": BuildLibrary},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
