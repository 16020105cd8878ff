"""Cards for a notebook. Users' text is escaped, and kept from the typesetter of formulas."""

import base64
from collections.abc import Mapping
from html import escape

from l3.cfa import CFA

_INKS = {"R": "#d8403a", "G": "#2f9e55", "B": "#3568d4", "C": "#1aa6b7", "M": "#c44aa8", "Y": "#c9a400"}
_PLAIN_INK = "#7d8590"


def ink(channel: str, cfa: CFA) -> str | None:
    """The colour that a channel's name suggests. Beside R and B without M, a C is clear."""
    clear = channel == "C" and {"R", "B"} <= set(cfa.channels) and "M" not in cfa.channels
    return None if clear else _INKS.get(channel)


def card(title: str, cfa: CFA, facts: Mapping[str, object], png: bytes | None) -> str:
    """A tile beside some facts, over a picture."""
    cell = "color: #fff; text-align: center; padding: 3px 7px; border: 1px solid #fff; background:"
    tile = "".join(
        "<tr>"
        + "".join(f'<td style="{cell} {ink(own, cfa) or _PLAIN_INK}">{escape(own)}</td>' for own in row)
        + "</tr>"
        for row in cfa.tile
    )
    lines = "".join(f"<br>{escape(name)}: {escape(str(value))}" for name, value in facts.items())
    picture = f'<img alt="" src="data:image/png;base64,{base64.b64encode(png).decode()}">' if png else ""
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        '<div style="display: flex; gap: 16px; align-items: center">'
        f'<table style="border-collapse: collapse; margin: 0">{tile}</table>'
        f"<p><b>{escape(title)}</b>{lines}</p></div>{picture}</div>"
    )
