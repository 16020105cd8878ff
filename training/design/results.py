"""What a search found, and the files that hold it."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from l3.simulation import Camera
from l3.training.design.plot import trade_off
from l3.training.evaluation.results import Results, check_folder
from l3.training.evaluation.scores import SCORES
from l3.util.arrays import Array
from l3.util.files import PathLike, atomic, check_output

_BEST, _RANKING, _PLOT = "best.toml", "design.json", "trade-off.png"


class Entrant(NamedTuple):
    """A camera of the final round. It is `allowed` if it satisfies the constraints, and `new` if proposed."""

    camera: Camera
    allowed: bool
    screened: list[float] | None
    new: bool = False


@dataclass(frozen=True, repr=False)
class Design:
    """`screened` is candidates × luminances, best first. `results` is the comparison, if tables were trained.

    Errors are the `score` of the comparison: `scielab` for colour, and otherwise `rmse`.
    """

    luminances_cd_m2: tuple[float, ...]
    score: str
    screened: Array
    entrants: list[Entrant]
    results: Results | None

    def _repr_html_(self) -> str:
        return self.best._repr_html_() + (self.results._repr_html_() if self.results else "")

    @property
    def cameras(self) -> dict[str, Camera]:
        """The cameras of the final round, by name."""
        return {entrant.camera.name: entrant.camera for entrant in self.entrants}

    @property
    def ranking(self) -> list[dict[str, Any]]:
        """A row for each camera, best first, with its `screened` and `trained` error at each luminance.

        `mean` is over the luminances, of the trained errors if there are any. Trained cameras are ranked by a
        `score` that also charges for blown highlights, and have the keys of `Results.verdicts` for its mean.
        """
        summary, rows = self.results.summary() if self.results else [], []
        for camera, allowed, screened, _ in self.entrants:
            by_light = [row[self.score] for row in summary if row["camera"] == camera.name]
            trained = (
                np.reshape(by_light, (-1, len(self.luminances_cd_m2))).mean(0).tolist() if by_light else None
            )
            if errors := trained or screened:
                row = {"camera": camera.name, "tile": str(camera.cfa), "allowed": allowed}
                rows.append(row | {"mean": float(np.mean(errors)), "screened": screened, "trained": trained})
        if self.results is None:
            return sorted(rows, key=lambda row: row["mean"])
        by_name = {row["camera"]: row for row in rows}
        return [by_name[verdict["camera"]] | verdict for verdict in self.results.ranking()]

    @property
    def best(self) -> Camera:
        """The best camera that satisfies the constraints."""
        return self.cameras[next(row["camera"] for row in self.ranking if row["allowed"])]

    def _repr_png_(self) -> bytes:
        rivals = {entrant.camera.name for entrant in self.entrants if not entrant.new}
        rows = [
            row | {"camera": self.cameras[row["camera"]], "rival": row["camera"] in rivals}
            for row in self.ranking
        ]
        return trade_off(rows, self.screened, self.best, SCORES[self.score].heading, self.luminances_cd_m2)

    def to_dict(self) -> dict[str, Any]:
        """The contents of design.json."""
        return {
            "best": self.best.name,
            "score": self.score,
            "ranked_by": self.results.ranked_by if self.results else self.score,
            "luminances_cd_m2": list(self.luminances_cd_m2),
            "candidates": len(self.screened),
            "ranking": self.ranking,
        }

    def save(self, folder: PathLike) -> Path:
        """Write the cameras, the ranking, the trade-off and the report. Returns the best camera's file."""
        folder, inputs = Path(folder), [path for camera in self.cameras.values() for path in camera.files]
        proposed = [entrant.camera for entrant in self.entrants if entrant.new]
        check_outputs(folder, len(proposed), inputs)
        self.best.replace(name="best").save(folder / _BEST)
        for camera in proposed:
            camera.save(folder / f"{camera.name}.toml")
        with atomic(folder / _RANKING) as temporary:
            temporary.write_text(json.dumps(self.to_dict(), indent=1, allow_nan=False), encoding="utf-8")
        with atomic(folder / _PLOT) as temporary:
            temporary.write_bytes(self._repr_png_())
        if self.results is not None:
            self.results.save(folder)
        return folder / _BEST


def check_outputs(folder: PathLike, finalists: int, inputs: Iterable[PathLike]) -> None:
    """Refuse, before long work, a folder that cannot take a design or where it would replace an input."""
    sources = list(inputs)
    check_folder(folder, sources)
    for name in _BEST, _RANKING, _PLOT, *(f"design-{number + 1}.toml" for number in range(finalists)):
        check_output(Path(folder, name), sources)
