"""Reading camera files, built in or a user's own."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error, about, suggest
from l3.simulation.camera import FORMAT, Camera, Channel
from l3.simulation.emva_sheet import Sheet, with_efficiency
from l3.simulation.hardware import MAX_PSF_SIDE, Optics, Sensor
from l3.simulation.router import AXES, Router
from l3.simulation.spectral.sensitivities import is_built_in, read_curves, split_reference
from l3.util.files import PathLike
from l3.util.notes import note

_FOLDER = Path(__file__).with_name("cameras")
_SECTIONS = ("cfa", "channels", "optics", "sensor", "emva", "router")
_ROUTER_KEYS = ("wavelengths_nm", "response")
_VARIANT = re.compile(r"(?P<base>.+?)(?P<changes>(?::\w+=[^:=]+)+)")
_THESIS_TILE = "RG/WB"
_THESIS_CHANNELS = {
    **{name: {"curve": f"nikon-5100:{name}", "peak": 0.4} for name in "RGB"},
    **{name: {"curve": ["silicon", "ir-cut"], "peak": 0.6} for name in "WP"},
}


def camera_names() -> tuple[str, ...]:
    """The built-in cameras."""
    return tuple(sorted(path.stem for path in _FOLDER.glob("*.toml")))


def load_camera(source: PathLike | Camera | Mapping[str, Any]) -> Camera:
    """A camera from a built-in name, a TOML file, or the same contents as a dictionary.

    A name or a path may end in changes to the lens and the sensor: `bayer:pixel_um=1.4:f_number=2`.
    """
    if isinstance(source, Camera):
        return source
    if isinstance(source, Mapping):
        return _build(source, "camera", Path())
    name = os.fspath(source)
    with about(name):
        if (variant := _VARIANT.fullmatch(name)) and not Path(name).is_file():
            camera = load_camera(variant["base"])
            changes = dict(change.split("=", 1) for change in variant["changes"][1:].split(":"))
            values = {key.lower(): _value(text) for key, text in changes.items()}
            for key in values.keys() - (known := [*Optics.model_fields, *Sensor.model_fields]):
                raise L3Error(f"unknown key {key!r}. {suggest(key, known)}")
            return camera.replace(name=camera.name + variant["changes"], **values)
        if name.lower() in camera_names():
            path = _FOLDER / f"{name.lower()}.toml"
            return _build(tomllib.loads(path.read_text("utf-8")), path.stem, _FOLDER)
        path = Path(name)
        if not path.is_file():
            raise L3Error(f"is neither a camera file nor a built-in camera. {suggest(name, camera_names())}")
        camera = _build(_parse(path), path.stem, path.parent)
        return replace(camera, files=(path, *camera.files))


def _value(text: str) -> Any:
    """A TOML value, or a word without its quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _parse(path: Path) -> dict[str, Any]:
    from l3.simulation.formats.text import read_text

    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        remedy = 'Write key = value, with text in "straight quotes", a decimal point, and # before a remark.'
        raise L3Error(f"is not TOML: {error}. {remedy}") from None
    if not document:
        raise L3Error('is empty. Start it with [cfa] and tile = "RG/GB".')
    return document


def _build(document: Mapping[str, Any], name: str, folder: Path) -> Camera:
    top = _lower_keys(document)
    version = top.pop("format", FORMAT)
    if not isinstance(version, int) or version < 1:
        raise L3Error(f"format = {version!r} is impossible. Write format = {FORMAT}, or leave it out.")
    if version > FORMAT:
        raise L3Error(f"has format {version}, and this version of l3 reads up to {FORMAT}. Upgrade l3.")
    name = str(top.pop("name", name))
    for key in top.keys() - _SECTIONS:
        raise _misplaced(key) or L3Error(f"unknown section {key!r}. {suggest(key, _SECTIONS)}")
    files: list[Path] = []
    with about("[cfa]"):
        cfa = _tile(_section(top, "cfa"))
    with about("[optics]"):
        values = _section(top, "optics")
        if isinstance(values.get("psf"), str):
            files.append(folder / values["psf"])
            values["psf"] = _read_psf(files[-1])
        optics = Optics(**values)
    with about("[sensor]"):
        values = _section(top, "sensor")
        sensor = None if "emva" in top else Sensor(**values)
    with about("[emva]"):
        sheet = Sheet(**_section(top, "emva"))
    try:
        with about("[emva]"):
            sensor = sensor or sheet.sensor(values)
    except L3Error:
        with about("[sensor]"):  # whose own fault it may be, with any sheet
            Sensor(**{"bits": 16, "black_level": 0, **values})
        raise
    with about("[channels]"):
        tables = _table(top.get("channels", _THESIS_CHANNELS))
    channels = {}
    for key, table in tables.items():
        with about(f"channel {key}"):
            channels[_spelling(key, tables, cfa)] = _channel(_lower_keys(table), folder, files)
    with about("[router]"):
        router = _router(_section(top, "router"), folder, files) if "router" in top else None
    camera = Camera(cfa, channels, optics, sensor, name, tuple(files), router)
    if (apart := camera.with_sites_apart()).cfa != cfa:
        note(
            f"the router gives some sites of one channel other light. Name them apart, as in {apart.cfa}",
            name,
        )
    if sheet.quantum_efficiency_percent is None:
        return camera
    with about("[emva]"):
        return with_efficiency(camera, sheet.quantum_efficiency_percent, sheet.wavelength_nm)


def _table(value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise L3Error(f"is {value!r:.60}, not a table. Give keys under a [heading] or as {{ key = value }}.")
    return value


def _lower_keys(value: Any) -> dict[str, Any]:
    lowered = {}
    for key, item in _table(value).items():
        if key.lower() in lowered:
            raise L3Error(f"{key.lower()} is given twice, in different letter case. Keep one.")
        lowered[key.lower()] = item
    return lowered


def _section(top: dict[str, Any], section: str) -> dict[str, Any]:
    values = _lower_keys(top.get(section, {}))
    for key in values:
        if error := _misplaced(key, section):
            raise error
    return values


def _misplaced(key: str, section: str = "") -> L3Error | None:
    homes = {"cfa": {"tile"}, "router": set(_ROUTER_KEYS)} | {
        name: set(own.model_fields) for name, own in (("optics", Optics), ("sensor", Sensor), ("emva", Sheet))
    }
    names = [name for name, keys in homes.items() if key in keys]
    if not names or section in names:
        return None
    return L3Error(f"{key} is in the wrong place. Move it under [{names[0]}].")


def _tile(values: dict[str, Any]) -> CFA:
    for key in values.keys() - {"tile"}:
        raise L3Error(f"unknown key {key!r}. {suggest(key, ['tile'])}")
    tile = values.get("tile", _THESIS_TILE)
    if not isinstance(tile, str):
        raise L3Error(f'tile = {tile!r:.60} is not text. Spell it like "RG/GB".')
    return CFA.parse(tile)


def _spelling(key: str, keys: Mapping[str, Any], cfa: CFA) -> str:
    """A channel's name as the tile spells it. Letter case matters only where it tells two apart."""
    alike = [name for name in cfa.channels if name.casefold() == key.casefold()]
    return alike[0] if len(alike) == 1 and alike[0] not in keys else key


def _channel(values: dict[str, Any], folder: Path, files: list[Path]) -> Channel:
    """A channel with its curves read in. Their paths are added to `files`."""

    def resolve(factor: Any) -> Any:
        if isinstance(factor, str) and not is_built_in(factor) and "." in factor:
            files.append(split_reference(factor, folder)[0])
            return read_curves(factor, folder)
        return _lower_keys(factor) if isinstance(factor, Mapping) else factor

    curve = values.pop("curve", [])
    return Channel(curve=tuple(map(resolve, curve if isinstance(curve, list | tuple) else [curve])), **values)


def _router(values: dict[str, Any], folder: Path, files: list[Path]) -> Router:
    """Either key may name an .npy file, whose path is added to `files`."""
    for key in values.keys() - _ROUTER_KEYS:
        raise L3Error(f"unknown key {key!r}. {suggest(key, _ROUTER_KEYS)}")
    for key in _ROUTER_KEYS:
        if key not in values:
            raise L3Error(f"{key} is missing. Give wavelengths_nm, and a response of {AXES}.")
        if isinstance(values[key], str):
            files.append(folder / values[key])
            values[key] = _read_array(files[-1], key)
    return Router(**values)


def _read_array(path: Path, key: str) -> Any:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError):
        raise L3Error(f"{key} {path} cannot be read. Give an .npy file, or rows of numbers.") from None


def _read_psf(path: Path) -> Any:
    psf = _read_array(path, "psf")
    if not isinstance(psf, np.ndarray) or psf.ndim != 2 or not 0 < max(psf.shape) <= MAX_PSF_SIDE:
        raise L3Error(
            f"psf {path} is not one small image. Give a 2-D array of at most {MAX_PSF_SIDE} a side."
        )
    return psf.tolist()
