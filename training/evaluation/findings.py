"""The scores that an experiment gave, their means, and the verdicts that they support."""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from l3.errors import L3Error
from l3.training.evaluation.intervals import LEAST_MARGIN, Difference, paired_difference
from l3.training.evaluation.scores import SCORES, Row, ranking_score, scores_of
from l3.training.evaluation.trade_offs import stops_of_light, texture_caveat
from l3.util.arrays import Array

Entrant = tuple[str, str]  # camera, method
Samples = dict[Entrant, Array]  # scenes × repeats, with NaN for a score that is not finite


@dataclass(kw_only=True, repr=False)
class Findings:
    """What a report shows. `Results` describes the attributes."""

    trained_on: str
    field_of_view_deg: float
    repeats: int = 1
    frames: int = 1
    rank_by: str | None = None
    reference: str | None = None
    tolerance: dict[str, float] | None = None
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    reference_rows: list[Row] = field(default_factory=list)  # the reference's, in more and in less light
    charts: list[Row] = field(default_factory=list)
    cameras: list[Row] = field(default_factory=list)
    pipelines: list[Row] = field(default_factory=list)
    pictures: list[dict[str, str]] = field(default_factory=list)  # by row
    scenes: dict[str, Row] = field(default_factory=dict)  # their pictures, by name

    def add_row(self, names: Row, repeats: Sequence[Row], specimens: Sequence[Sequence[Row]] = ()) -> None:
        """Add the mean of a rendering's repeats. The first has the pictures, and every score."""
        first = repeats[0]
        self.rows.append(names | self._mean_scores(repeats))
        if specimens:
            self.rows[-1]["specimens"] = [self._ranked_scores(own) for own in specimens]
        self.pictures.append(first["pictures"])
        self.scenes.setdefault(names["scene"], first["scene"])
        if "warning" in first:
            text = f"{names['method']} on {names['camera']} {first['warning']}"
            self.warnings += [text] * (text not in self.warnings)

    def add_reference_row(self, names: Row, repeats: Sequence[Row]) -> None:
        self.reference_rows.append(names | self._mean_scores(repeats))

    @property
    def scores(self) -> list[str]:
        """The scores that the rows have, the main one first."""
        return scores_of(self.rows)

    @property
    def ranked_by(self) -> str:
        """The score that verdicts rest on: by default the main one, with a charge for blown highlights."""
        return ranking_score(self.rows, self.rank_by)

    @property
    def levels(self) -> list[Row]:
        """Each `luminance`, with its `illuminant` if there are several."""
        return list({tuple(level_of(row).values()): level_of(row) for row in self.rows}.values())

    def summary(self) -> list[Row]:
        """Means over the scenes, by camera, method and light, with the `worst` scene's main score."""
        groups = defaultdict(list)
        for number, row in enumerate(self.rows):
            groups[row["camera"], row["method"], *level_of(row).values()].append(number)
        scores, summary = self.scores, []
        main, sign = scores[0], -1 if SCORES[scores[0]].higher_is_better else 1
        for (camera, method, *_), numbers in groups.items():
            rows = [self.rows[number] for number in numbers]
            means = {name: _mean(row.get(name) for row in rows) for name in (*scores, "clipped_share")}
            scored = [number for number in numbers if self.rows[number].get(main) is not None]
            worst = max(scored or numbers, key=lambda number: sign * (self.rows[number].get(main) or 0))
            found = {
                "worst": self.rows[worst].get(main),
                "worst_scene": self.rows[worst]["scene"],
                "worst_row": worst,
            }
            summary.append({"camera": camera, "method": method} | level_of(rows[0]) | means | found)
        return summary

    def difference(
        self,
        first: Entrant,
        second: Entrant,
        luminance_cd_m2: float | None = None,
        illuminant: str | None = None,
    ) -> Difference:
        """The `ranked_by` score of one (camera, method) minus another's, with its `margin` and `tie`.

        Without a luminance, or without one of several lights, it is the difference of their means over all.

            results.difference(("rgbw", "l3"), ("bayer", "l3"), 20).tie
        """
        samples = self._samples(at_level(self.rows, luminance_cd_m2, illuminant))
        for entrant in first, second:
            if entrant not in samples:
                at = "" if luminance_cd_m2 is None else f" at {luminance_cd_m2:g} cd/m²"
                at += f" under {illuminant}" * (illuminant is not None)
                raise L3Error(
                    f"{entrant} was not scored{at}. Give a camera, method and luminance of the rows."
                )
        return _difference(samples[first], samples[second], self.ranked_by)

    def verdicts(self) -> list[Row]:
        """A row for each light, luminance, camera and method, best first.

        It has the mean `score`, its `difference` from the best with the `margin` of that, and a `verdict`:
        `best`, `worse`, or `tie` for the best and all that the interval does not tell from it. The first has
        a `caveat` if it keeps much less texture than a rival.

        With a tolerance, the same four keys after `tolerance_` rank each entrant's worst specimen. With a
        reference, `reference_difference`, `reference_margin` and `reference_verdict` (`better`, `tie` or
        `worse`) are against that camera with the same method, and `stops` is the light that it would need
        in addition to score the same.
        """
        return [
            level | row
            for level in self.levels
            for row in self.ranking(level["luminance"], level.get("illuminant"))
        ]

    def ranking(self, luminance_cd_m2: float | None = None, illuminant: str | None = None) -> list[Row]:
        """The `verdicts` at one luminance and light, or on the mean over all."""
        rows, score = at_level(self.rows, luminance_cd_m2, illuminant), self.ranked_by
        samples = self._samples(rows)
        ranked = _ranked(samples, score)
        if ranked and self.tolerance:
            for entrant, own in _ranked(self._worst_specimens(rows), score).items():
                ranked[entrant] |= {f"tolerance_{key}": value for key, value in own.items()}
        if own_methods := [entrant for entrant in ranked if entrant[0] == self.reference]:
            for entrant, own in ranked.items():
                rival = next((each for each in own_methods if each[1] == entrant[1]), own_methods[0])
                own |= self._against(rival, entrant, samples, luminance_cd_m2, illuminant)
        if caveat := texture_caveat(list(ranked), at_level(self.charts, luminance_cd_m2, illuminant)):
            next(iter(ranked.values()))["caveat"] = caveat
        return [{"camera": camera, "method": method} | own for (camera, method), own in ranked.items()]

    @property
    def interval_note(self) -> str:
        """What the intervals cover, as a sentence."""
        scenes = len({row["scene"] for row in self.rows})
        if self.rows[0]["luminance"] is None:
            return (
                f"Intervals are 95%, over {scenes} pictures."
                if scenes > 1
                else "One picture gives no interval."
            )
        if scenes == self.repeats == 1:
            return "One scene, shot once, gives no interval, so all tie. Add scenes or --repeats."
        if self.repeats == 1:
            return f"Intervals are 95%, over {scenes} scenes and noise. --repeats adds the luck of training."
        where = f"{scenes} scenes and " * (scenes > 1)
        return f"Intervals are 95%, over {where}{self.repeats} repeats of the noise and of any training."

    def _mean_scores(self, repeats: Sequence[Row]) -> Row:
        means: Row = {
            name: _mean(own["scores"].get(name) for own in repeats) for name in repeats[0]["scores"]
        }
        return means | ({"repeats": self._ranked_scores(repeats)} if len(repeats) > 1 else {})

    def _ranked_scores(self, repeats: Sequence[Row]) -> list[float | None]:
        score = self.rank_by or ranking_score([repeats[0]["scores"]], None)
        return [own["scores"].get(score) for own in repeats]

    def _samples(self, rows: Sequence[Row], specimen: int | None = None) -> Samples:
        score = self.ranked_by
        found: dict[Entrant, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
        for row in rows:
            values = row.get("repeats", [row.get(score)]) if specimen is None else row["specimens"][specimen]
            found[row["camera"], row["method"]][row["scene"]].append(values)
        return {entrant: np.array([*own.values()], float).mean(axis=1) for entrant, own in found.items()}

    def _worst_specimens(self, rows: Sequence[Row]) -> Samples:
        made = [self._samples(rows, specimen) for specimen in range(len(rows[0]["specimens"]))]
        worst = min if SCORES[self.ranked_by].higher_is_better else max
        return {entrant: worst((own[entrant] for own in made), key=np.mean) for entrant in made[0]}

    def _against(
        self, rival: Entrant, entrant: Entrant, samples: Samples, luminance: float | None, light: str | None
    ) -> Row:
        keys, score = (
            ("reference_difference", "reference_margin", "reference_verdict", "stops"),
            self.ranked_by,
        )
        if entrant == rival:
            return dict.fromkeys(keys)
        found, rising = _difference(samples[entrant], samples[rival], score), SCORES[score].higher_is_better
        verdict = "tie" if found.tie else "better" if (found.mean > 0) == rising else "worse"
        rows = at_level(self.rows + self.reference_rows, None, light)
        rows = [row for row in rows if (row["camera"], row["method"]) == rival]
        curve = {
            own: float(self._samples(at_level(rows, own, None))[rival].mean())
            for own in {row["luminance"] for row in rows}
        }
        stops = luminance and stops_of_light(curve, luminance, float(samples[entrant].mean()), score)
        return dict(zip(keys, (found.mean, found.margin, verdict, stops), strict=True))


def level_of(row: Row) -> Row:
    """The light of a row."""
    return {key: row[key] for key in ("illuminant", "luminance") if key in row}


def at_level(rows: Sequence[Row], luminance: float | None, illuminant: str | None = None) -> list[Row]:
    """The rows of one luminance and one light. None stands for all."""
    return [
        row
        for row in rows
        if luminance in (None, row["luminance"]) and illuminant in (None, row.get("illuminant"))
    ]


def _ranked(samples: Samples, score: str) -> dict[Entrant, Row]:
    means = {entrant: _mean(own[np.isfinite(own)].tolist()) for entrant, own in samples.items()}
    # Only a perfect result has no score in dB.
    order = sorted(
        means,
        key=lambda entrant: np.inf if (mean := means[entrant]) is None else mean,
        reverse=SCORES[score].higher_is_better,
    )
    rows: dict[Entrant, Row] = {}
    for entrant in order:
        rows[entrant] = {"score": means[entrant], "difference": None, "margin": None, "verdict": "best"}
        if entrant != order[0]:
            behind = _difference(samples[entrant], samples[order[0]], score)
            verdict = "tie" if behind.tie else "worse"
            rows[entrant] |= {"difference": behind.mean, "margin": behind.margin, "verdict": verdict}
            if behind.tie:
                rows[order[0]]["verdict"] = verdict
    return rows


def _difference(first: Array, second: Array, score: str) -> Difference:
    known = np.isfinite(first - second).all(axis=1)
    if not known.any():
        return Difference(0.0, None)
    first, second = first[known], second[known]
    error = 0 if SCORES[score].higher_is_better else float(min(first.mean(), second.mean()))
    return paired_difference(first, second, LEAST_MARGIN * error)


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.fmean(known) if known else None
