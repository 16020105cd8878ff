"""The results of an experiment, and the files that hold them."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from l3.errors import L3Error
from l3.training.evaluation.findings import Findings
from l3.training.evaluation.report import html, plot
from l3.training.evaluation.scores import Row, ranking_score
from l3.util.files import PathLike, atomic, check_output
from l3.util.notes import note

FILES = ("report.html", "results.json", "results.csv", "charts.csv", "verdicts.csv", "scores.png")


@dataclass(kw_only=True, repr=False)
class Results(Findings):
    """`rows` has a dictionary of scores for each camera, method, luminance and scene.

    `charts` has one for each camera, method and luminance; `cameras` and `pipelines` describe the entrants.
    With several `repeats`, a row holds their mean, and its `repeats` lists each one's `ranked_by` score. With
    a tolerance, its `specimens` has such a list for each. With several lights, it names its `illuminant`.

    `errors` has a message for each method that failed, and so has no rows.
    """

    models: dict[tuple[str, str], bytes] = field(default_factory=dict)  # files, by camera and method

    def __repr__(self) -> str:
        return (
            f"<l3 Results: {len(self.pipelines)} entrants, {len(self.scenes)} scenes, {len(self.rows)} rows>"
        )

    def _repr_html_(self) -> str:
        return html.framed(self)

    def add_model(self, names: Row, model_file: bytes | None) -> None:
        if model_file is not None:
            method = "-".join(names[key] for key in ("method", "illuminant") if key in names)
            self.models[names["camera"], method] = model_file

    def settle(self, cameras: Sequence[Row]) -> None:
        """Describe the cameras that have rows, and tell of the methods that failed."""
        if not self.rows:
            raise L3Error(" ".join(self.errors))
        ranking_score(self.rows, self.rank_by)
        scored = {row["camera"] for row in self.rows}
        for camera in cameras:
            if camera["name"] in scored:
                scored.remove(camera["name"])
                self.cameras.append(camera)
        for message in self.errors:
            note(message.rstrip("."))

    def save(self, folder: PathLike) -> Path:
        """Write the report, the scores and the models that were trained. Returns the report's path."""
        check_folder(folder)
        verdicts = self.verdicts()
        document = {
            "trained_on": self.trained_on,
            "field_of_view_deg": self.field_of_view_deg,
            "repeats": self.repeats,
            "frames": self.frames,
            "ranked_by": self.ranked_by,
            "reference": self.reference,
            "tolerance": self.tolerance,
            "warnings": self.warnings,
            "errors": self.errors,
            "verdicts": verdicts,
            "rows": self.rows,
            "reference_rows": self.reference_rows,
            "charts": self.charts,
            "pipelines": [{key: row[key] for key in row if key != "picture"} for row in self.pipelines],
        }
        texts = (
            html.render(self),
            json.dumps(document, indent=1, allow_nan=False),
            _csv(self.rows),
            _csv(self.charts),
            _csv(verdicts),
        )
        contents = [*(text.encode(errors="replace") for text in texts), plot.to_png(self)]
        files = dict(zip(FILES, contents, strict=True))
        for (camera, method), content in self.models.items():
            stem = f"models/{_plain(camera) or 'camera'}-{_plain(method)}"
            names = (f"{stem}-{number}.l3" if number > 1 else f"{stem}.l3" for number in range(1, len(files)))
            files[next(name for name in names if name not in files)] = content
        for name, content in files.items():
            with atomic(Path(folder, name)) as temporary:
                temporary.write_bytes(content)
        return Path(folder, FILES[0])


def check_folder(folder: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before long work, a folder that cannot take a report."""
    if Path(folder).is_file() or (
        not Path(folder).exists() and Path(folder).suffix.lower() in (".html", ".json", ".csv")
    ):
        raise L3Error(f"{folder}: names a file. Give a folder; the report is {FILES[0]} inside it.")
    sources = list(inputs)
    for name in FILES:
        check_output(Path(folder, name), sources)


def overlap_warning(scenes: Sequence[str]) -> list[str]:
    """A warning about scenes that both trained and tested, if there are any."""
    return [f"Training and test scenes overlap, so these scores are too good: {', '.join(scenes)}."] * bool(
        scenes
    )


def _plain(name: str) -> str:
    return re.sub(r"[^0-9a-z]+", "-", name.lower()).strip("-")[:60]


def _csv(rows: Sequence[Row]) -> str:
    """The rows' plain values. A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    lists = ("mtf", "noise_spectrum", "texture_mtf_luminance", "texture_mtf_colour", "repeats", "specimens")
    columns = [name for name in dict.fromkeys(name for row in rows for name in row) if name not in lists]
    writer = csv.writer(text := io.StringIO())
    writer.writerow(columns or ["camera", "method", "luminance"])
    for row in rows:
        values = [row.get(name) for name in columns]
        writer.writerow(
            [
                f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r]", value) else value
                for value in values
            ]
        )
    return text.getvalue()
