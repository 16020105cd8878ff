"""Results as tables for a terminal."""

import re
from collections.abc import Callable, Sequence

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from l3.training.evaluation.findings import Findings, at_level
from l3.training.evaluation.report import wording
from l3.training.evaluation.scores import ERROR_PARTS, SCORES, Row

_Column = tuple[str, Callable[[Row], str]]  # a heading, and a row's cell
_FILE_WIDTH = 1000  # a file or a pipe has no edge to fold names at
_BESIDE_THE_MAIN = ("degree_psnr_db", "snr_db", "ssim", "spectral_angle_deg")
_CLIPPED = ", with the ideal clipped where the camera clips"
_UNCLIPPED = " Unlike the error above, it also counts blown highlights."
_PARTS = "Colour, noise and detail are parts of the error in ΔE. They overlap, so they do not add up to it."
_TIE = "A tie means that this run cannot tell them apart, and not that they are equal."
_MORE_SCENES = " More scenes narrow the intervals: --scenes still-life still-life:1 still-life:2 and so on."


def print_tables(results: Findings) -> None:
    """Means over the scenes with the worst scene, and then the parts of the error and the verdicts."""
    summary, (main, *others), console = results.summary(), results.scores, Console()
    if not console.is_terminal:
        console.width = _FILE_WIDTH
    columns = [_score(main), _score(main, "worst", "worst")]
    columns += [_score(name) for name in others if name in _BESIDE_THE_MAIN]
    if any(row["clipped_share"] for row in summary):
        columns.append(("clipped", lambda row: f"{row['clipped_share'] or 0:.0%}"))
    console.print(
        "Means over the scenes"
        + f", at the last of {results.frames} frames" * (results.frames > 1)
        + _CLIPPED * (f"{main}_hdr" in others)
        + ":"
    )
    console.print(_table([row for level in results.levels for row in _at(summary, level)], columns))

    parts = [_score(name, name.removeprefix("scielab_")) for name in ERROR_PARTS if name in others]
    ranked, contested = SCORES[results.ranked_by], len(results.pipelines) > 1
    if not (parts or contested or results.tolerance):
        return
    verdicts, notes = results.verdicts(), [f"The score is {ranked.heading}."]
    notes[0] += _UNCLIPPED * (results.ranked_by == f"{main}_hdr")
    columns = [*parts, _score(results.ranked_by, "score", "score")]
    notes += [_PARTS] * bool(parts)
    if contested:
        columns.append(("difference", lambda row: wording.interval(row, ranked.decimals)))
        columns.append(("verdict", lambda row: row["verdict"]))
        notes.append(f"The difference is from the best score. {results.interval_note}")
    if contested and any(row["verdict"] == "tie" for row in verdicts):
        notes.append(_TIE + _MORE_SCENES * (verdicts[0]["luminance"] is not None))
    rows = [_own(_at(summary, row), row) | row for row in verdicts]
    console.print("", "Ranking:" if contested else "Parts of the error:", _table(rows, columns), sep="\n")
    console.print(_text(*notes))
    if against := [row for row in verdicts if row.get("reference_verdict")]:
        columns = [*_contest("reference_", ranked.decimals), ("stops", wording.stops)]
        console.print("", _text(f"Against {results.reference}:"), _table(against, columns), sep="\n")
        console.print(_text(wording.reference_note(str(results.reference))))
    if results.tolerance:
        columns = [
            _score(results.ranked_by, "designed", "score"),
            _score(results.ranked_by, "as made", "tolerance_score"),
        ]
        columns += _contest("tolerance_", ranked.decimals) * contested
        console.print("", "After manufacture:", _table(verdicts, columns), sep="\n")
        console.print(_text(wording.tolerance_note(results.tolerance)))
    remarks = [
        f"At {wording.level(level)}: {remark}"
        for level in results.levels
        for remark in wording.remarks(_at(verdicts, level))
    ]
    if remarks:
        console.print("", _text(*remarks), sep="\n")


def _at(rows: Sequence[Row], level: Row) -> list[Row]:
    return at_level(rows, level["luminance"], level.get("illuminant"))


def _own(rows: Sequence[Row], entrant: Row) -> Row:
    return next(
        row for row in rows if (row["camera"], row["method"]) == (entrant["camera"], entrant["method"])
    )


def _contest(prefix: str, decimals: int) -> list[_Column]:
    return [
        ("difference", lambda row: wording.interval(row, decimals, prefix)),
        ("verdict", lambda row: row[f"{prefix}verdict"]),
    ]


def _text(*lines: str) -> Text:
    """Users' names are neither markup nor control codes."""
    return Text("\n".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line) for line in lines))


def _score(name: str, heading: str | None = None, key: str | None = None) -> _Column:
    return heading or SCORES[name].heading, lambda row: wording.number(
        row[key or name], SCORES[name].decimals
    )


def _table(rows: Sequence[Row], columns: list[_Column]) -> Table:
    if rows[0]["luminance"] is not None:
        columns = [("cd/m²", lambda row: f"{row['luminance']:g}"), *columns]
    if "illuminant" in rows[0]:
        columns = [("light", lambda row: row["illuminant"]), *columns]
    table = Table(
        Column("camera", overflow="fold"),
        Column("method", overflow="fold"),
        *(Column(heading, justify="right", no_wrap=True) for heading, _ in columns),
        box=None,
        pad_edge=False,
        collapse_padding=len(columns) > 6,
    )
    for row in rows:
        cells = [row["camera"], row["method"], *(cell(row) for _, cell in columns)]
        table.add_row(*map(_text, cells))
    return table
