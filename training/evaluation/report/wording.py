"""Figures as text, alike in every kind of report."""

from collections.abc import Sequence

from l3.training.evaluation.scores import Row


def number(value: float | None, decimals: int, factor: float = 1) -> str:
    """A figure, or a dash for one that was not measured."""
    return "–" if value is None else f"{value * factor:.{decimals}f}"


def interval(verdict: Row, decimals: int, prefix: str = "") -> str:
    """A difference, as `+0.31 ± 0.12`, from the keys that start with `prefix`. The best has none."""
    difference, margin = (verdict.get(prefix + key) for key in ("difference", "margin"))
    if difference is None:
        return ""
    return f"{difference:+.{decimals}f} ± {'?' if margin is None else number(margin, decimals)}"


def stops(verdict: Row) -> str:
    """The light that a difference from the reference is worth, or a dash if none that was tried is."""
    if verdict.get("reference_difference") is None:
        return ""
    return "–" if verdict["stops"] is None else f"{round(verdict['stops'], 1) + 0:+.1f}"


def level(row: Row) -> str:
    """A row's luminance with its unit, and its light if there are several. Pictures from files have none."""
    if row["luminance"] is None:
        return "Pictures"
    return f"{row['luminance']:g} cd/m²" + (f", {row['illuminant']}" if "illuminant" in row else "")


def reference_note(reference: str) -> str:
    return (
        f"Each is set against {reference} with the same method. Stops are the extra light that {reference} "
        "would need for the same score. A dash means that no light that was tried gives that score, "
        "or that light hardly changes it."
    )


def tolerance_note(tolerance: dict[str, float]) -> str:
    return (
        f"As made is the worst of four specimens whose curves are {tolerance['shift_nm']:g} nm off and whose "
        f"pixels leak {100 * tolerance['crosstalk']:g}% more, with the pipeline of the design."
    )


def remarks(ranking: Sequence[Row]) -> list[str]:
    """What must be said of the first in one light's ranking: its texture, and its lead after manufacture."""
    first = ranking[0]
    found = [first["caveat"]] if "caveat" in first else []
    if first["verdict"] == "best" and "tolerance_verdict" in first and len(ranking) > 1:
        fate = "survives" if first["tolerance_verdict"] == "best" else "does not survive"
        found.append(f"The lead of {first['camera']} {first['method']} {fate} manufacture.")
    return found
