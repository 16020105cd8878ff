"""Saving a matplotlib figure."""

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from l3.errors import L3Error
from l3.util.files import PathLike, atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = ".png", ".svg", ".pdf", ".jpg"


def check_plot_format(path: PathLike) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise L3Error(f"{path}: is no format for a plot. Use {', '.join(_SUFFIXES)}.")


def encoded(figure: "Figure", format: str = "png", dpi: int = 90, **options: Any) -> bytes:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(buffer := io.BytesIO(), format=format, dpi=dpi, **options)
    return buffer.getvalue()


def save_figure(path: PathLike, figure: "Figure", dpi: int = 110, **options: Any) -> None:
    """In the format of the path's extension."""
    check_plot_format(path)
    with atomic(path) as temporary:
        temporary.write_bytes(encoded(figure, Path(path).suffix[1:].lower(), dpi, **options))
