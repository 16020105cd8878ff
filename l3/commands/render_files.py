"""`l3 render` on files: which image each frame gets, and carrying on past a bad file."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from l3.develop import Developed, develop_sequence, shading_from_flat
from l3.errors import L3Error, about
from l3.images import DEPTHS, check_format
from l3.io.linear_files import envi_data_path
from l3.io.raw_files import RAW_SUFFIXES, LazyFrames, list_raws, options_by_file, read_frames, read_raw
from l3.models import auto
from l3.models.base import Model
from l3.models.loading import shipped
from l3.pipeline.developed import dng_paths
from l3.polarisation import polarisation_image
from l3.raw import Raw
from l3.shading import Shading
from l3.specs import Output
from l3.util.files import check_output
from l3.util.notes import noting
from l3.util.progress import track

_MODEL_START = b'{"__metadata__"'  # after the 8 bytes that give the header's length


@dataclass(frozen=True)
class Batch:
    """The settings of one command. The last three are keywords of `read_raw`, `develop` and its `write`."""

    model: Model
    model_path: Path
    flat: Path | None
    polarisation: str | None
    reading: dict[str, Any]
    developing: dict[str, Any]
    writing: dict[str, Any]

    def render(self, raws: tuple[Path, ...], output: Path, extension: str | None) -> int:
        """Render files and folders, and give the number of files that failed."""
        jobs = _jobs(raws, output, extension, "dng" if self.model.output.space == "bayer" else "png")
        inputs, options, shading = self._prepare(list(jobs), list(jobs.values()))
        failures = 0
        for source, target in track(jobs.items(), "Rendering", show=len(jobs) > 1):
            try:
                own = options[source]
                frames = [read_raw(source, **own)] if target == output else read_frames(source, **own)
                if len(targets := _numbered(target, len(frames))) > 1:
                    _check_targets(targets, inputs, self.model.output)
                self._render_frames([str(source)] * len(frames), frames, targets, shading)
            except (L3Error, MemoryError) as error:
                failures += 1
                cause = error if isinstance(error, L3Error) else f"{source}: does not fit in memory. Crop it."
                click.echo(f"Error: {cause}", err=True)
        if failures and len(jobs) > 1:
            click.echo(f"{failures} of {len(jobs)} files failed.", err=True)
        return failures

    def render_burst(self, raws: tuple[Path, ...], output: Path, exposures: Sequence[float] | None) -> None:
        """Make one picture of all the frames of these files and folders."""
        from l3.burst import develop_burst

        sources = _sources(raws)
        _, options, shading = self._prepare(sources, [output])
        frames, names, _ = _in_turn(sources, options)
        burst: dict[str, Any] = {"exposures": exposures, "names": names, "progress": True, "shading": shading}
        self._write(develop_burst(self.model, frames, **burst, **self.developing), output)
        click.echo(f"Wrote {output}")

    def render_video(self, raws: tuple[Path, ...], output: Path, extension: str | None) -> None:
        """Render all the frames of these files and folders as one sequence."""
        jobs = _jobs(raws, output, extension, "png")
        inputs, options, shading = self._prepare(list(jobs), list(jobs.values()))
        frames, names, counts = _in_turn(list(jobs), options)
        targets = [
            path for own, count in zip(jobs.values(), counts, strict=True) for path in _numbered(own, count)
        ]
        _check_targets(targets, inputs, self.model.output)
        self._render_frames(names, frames, targets, shading)

    def _prepare(
        self, sources: list[Path], targets: list[Path]
    ) -> tuple[list[Path], dict[Path, dict[str, Any]], Shading | None]:
        """Check the outputs, and give every input, how to read each, and the flat frame's shading."""
        viewing = self._is_view(targets[0])
        if self.writing["coefficients"] and (viewing or self.model.output.space != "reflectance"):
            raise L3Error(
                f"{targets[0]}: --coefficients needs a reflectance model and a linear format such as .npy."
            )
        sources = [*sources, *filter(None, [self.flat])]
        _check_targets(targets, inputs := [*sources, self.model_path], self.model.output)
        options = options_by_file(sources, {"defaults": self.model.defaults, **self.reading})
        if not (flat := self.flat):
            return inputs, options, None
        with about(flat):
            return inputs, options, shading_from_flat(read_frames(flat, **options[flat] | {"frame": None})[0])

    def _write(self, picture: Developed, target: Path) -> None:
        if self.polarisation:
            image, space = polarisation_image(
                picture.image, picture.output, self.polarisation, viewing=self._is_view(target)
            )
            picture = replace(picture, image=image, output=space)
        picture.write(target, threads=self.developing["threads"], **self.writing)

    def _render_frames(
        self, names: list[str], frames: Sequence[Raw], targets: list[Path], shading: Shading | None
    ) -> None:
        pictures, light = develop_sequence(self.model, frames, shading=shading, **self.developing), None
        for name, target in track(
            zip(names, targets, strict=True), Path(names[0]).name, len(names), len(names) > 1
        ):
            with about(name), noting(name):
                light = (picture := next(pictures)).light
            self._write(picture, target)
        lit = f", taken to be lit by {light}" if light else ""
        rest = f" to {targets[-1].name}" if len(targets) > 1 else lit
        click.echo(f"Wrote {targets[0]}{rest}")

    def _is_view(self, path: Path) -> bool:
        tone_map = bool(self.writing["tone_map"])
        return check_format(path, self.model.output, self.writing["depth"], tone_map=tone_map) < 32


def split_arguments(arguments: tuple[str, ...]) -> tuple[str, tuple[Path, ...]]:
    """The model and the raw files. The model is `auto` if the first argument names none."""
    first, *others = arguments
    if _names_model(first, alone=not others):
        if not others:
            raise L3Error(f"{first}: is a model, and no raw file follows it. Name the frames to render.")
        return first, tuple(map(Path, others))
    return auto.NAME, tuple(map(Path, arguments))


def _names_model(word: str, alone: bool) -> bool:
    path = Path(word)
    if word == auto.NAME or word in shipped() or path.suffix.lower() == ".l3":
        return True
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(8 + len(_MODEL_START))[8:] == _MODEL_START
        return not (alone or path.exists() or path.suffix.lower() in RAW_SUFFIXES)
    except OSError:  # whichever it is, reading it gives the reason
        return False


def _sources(raws: tuple[Path, ...]) -> list[Path]:
    return list(dict.fromkeys(path for raw in raws for path in (list_raws(raw) if raw.is_dir() else [raw])))


def _in_turn(
    sources: list[Path], options: dict[Path, dict[str, Any]]
) -> tuple[Sequence[Raw], list[str], list[int]]:
    """The frames of some files, which are read on demand; a name for each; and how many each file has."""
    files = {source: read_frames(source, **options[source]) for source in sources}
    places = [(source, number) for source, frames in files.items() for number in range(len(frames))]
    names = [
        f"{source} frame {number}" if len(files[source]) > 1 else str(source) for source, number in places
    ]
    frames = LazyFrames(lambda own: files[places[own][0]][places[own][1]], range(len(places)))
    return frames, names, list(map(len, files.values()))


def _jobs(raws: tuple[Path, ...], output: Path, extension: str | None, usual: str) -> dict[Path, Path]:
    """The image to write for each raw file."""
    sources = _sources(raws)
    one_file = len(sources) == 1 and not raws[0].is_dir() and not extension
    if not output.is_dir() and (output.suffix.lower() in DEPTHS or (output.suffix and one_file)):
        if len(sources) > 1:
            raise L3Error(f"{output}: is one file for {len(sources)} frames. Give a folder, and --format.")
        if extension and output.suffix.lower() != f".{extension}":
            raise L3Error(f"{output}: its extension contradicts --format {extension}. Leave --format out.")
        return {sources[0]: output}
    stems = Counter(path.stem.lower() for path in sources)
    names = [path.stem if stems[path.stem.lower()] == 1 else path.name for path in sources]
    if repeated := [name for name, count in Counter(map(str.lower, names)).items() if count > 1]:
        raise L3Error(f"{output}: two frames are both named {repeated[0]}. Render them to separate folders.")
    return {path: output / f"{name}.{extension or usual}" for path, name in zip(sources, names, strict=True)}


def _check_targets(targets: Iterable[Path], sources: Iterable[Path], output: Output) -> None:
    """Refuse images that cannot be written, or would replace an input."""
    inputs = {path.resolve(): path for path in sources}
    for target in targets:
        files = {".hdr": [target, envi_data_path(target)], ".dng": dng_paths(target, len(output.channels))}
        for path in files.get(target.suffix.lower(), [target]):
            check_output(path, [inputs[path.resolve()]] if path.resolve() in inputs else [])


def _numbered(target: Path, frames: int) -> list[Path]:
    """The images for the frames of one file, named so that they sort in order."""
    if frames == 1:
        return [target]
    digits = max(4, len(str(frames - 1)))
    return [target.with_stem(f"{target.stem}-{number:0{digits}}") for number in range(frames)]
