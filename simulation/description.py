"""What a camera, scene, raw file, spectra file or model is, as JSON.

Each kind imports what it needs when it is described, so that describing a model starts at once.
"""

import os
from pathlib import Path
from typing import Any

from l3.errors import L3Error, suggest
from l3.io.raw_files import WRITTEN_SUFFIXES, read_raw
from l3.models import auto
from l3.models.loading import load, shipped
from l3.util.files import PathLike
from l3.util.notes import collected, note

__all__ = ["describe"]

KINDS = ("camera", "scene", "raw", "spectra", "model")
_KINDS_BY_SUFFIX = {".l3": "model", ".toml": "camera"}


def describe(
    thing: PathLike,
    *,
    kind: str | None = None,
    scene_options: dict[str, Any] | None = None,
    raw_options: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Describe a file, a folder or a built-in name. `kind` says what it is where that is in doubt.

    The options are the keywords of `read_scene` and of `read_raw`, and one that cannot apply is refused.
    The result's `notes` lists what was assumed.

        describe("bayer-srgb")["cfa"]  # "RG/GB"
    """
    name = os.fspath(thing)
    if kind not in (None, *KINDS):
        raise L3Error(f"there is no kind {kind!r}. {suggest(str(kind), KINDS)}")
    scene, raw = (
        {k: v for k, v in (own or {}).items() if v is not None} for own in (scene_options, raw_options)
    )
    with collected() as notes:
        kind, *others = [kind] if kind else _kinds(name, scene, raw)
        unused = [*(raw if kind != "raw" else ()), *(scene if kind != "scene" else ())]
        _refuse_options(name, kind, [key for key in unused if (kind, key) != ("spectra", "variable")])
        if kind == "model":
            facts = load(name).info()
        elif kind == "camera":
            facts = _camera(name)
        elif kind == "raw":
            with collected():  # a frame carries its own notes
                facts = _raw(Path(name), raw)
        elif kind == "spectra":
            facts = _spectra(name, scene.get("variable"))
        else:
            facts = _scene(name, scene)
        for other in others:
            note(f"also a {other}; --as {other} describes that")
    own = ("", str(Path(name)), name.rpartition("@")[0])
    lines = [text if subject in own else f"{subject}: {text}" for subject, text in notes]
    return {"kind": kind, **facts, "notes": list(dict.fromkeys([*facts.get("notes", ()), *lines]))}


def _refuse_options(name: str, kind: str, keywords: list[str]) -> None:
    if keywords:
        words = ", ".join(keyword.removesuffix("_nm").replace("_", " ") for keyword in keywords)
        raise L3Error(
            f"{name}: is taken as a {kind.replace('spectra', 'set of spectra')}, to which the options for "
            f"{words} cannot apply. Leave them out, or say what it is with --as."
        )


def _kinds(name: str, scene_options: dict[str, Any], raw_options: dict[str, Any]) -> list[str]:
    """What a name could be, with the likeliest first."""
    path = Path(name)
    if path.is_file():
        return [_KINDS_BY_SUFFIX.get(path.suffix.lower()) or _file_kind(path, scene_options, raw_options)]
    models = auto.NAME, *shipped()
    if name in models and not (Path(__file__).with_name("cameras") / f"{name}.toml").exists():
        return ["model"]

    from l3.simulation import camera_names, load_illuminant, scene_names
    from l3.simulation.spectral.sensitivities import split_reference

    built_in = {"camera": camera_names(), "scene": scene_names(), "model": models}
    kinds = [kind for kind, names in built_in.items() if name.lower().partition(":")[0] in names]
    if kinds or path.is_dir():
        return kinds or ["scene"]
    if ".toml:" in name.lower():  # with changes, as in mine.toml:pixel_um=1.4
        return ["camera"]
    if split_reference(name)[0].is_file():
        return ["spectra"]
    if path.suffix or len(path.parts) > 1:
        raise L3Error(f"{name}: does not exist. Check the path.")
    try:
        load_illuminant(name)
    except L3Error:
        choices = dict.fromkeys(known for names in built_in.values() for known in names)
        raise L3Error(f"{name}: is neither a file nor a built-in name. {suggest(name, choices)}") from None
    return ["spectra"]


def _file_kind(path: Path, scene_options: dict[str, Any], raw_options: dict[str, Any]) -> str:
    from l3.simulation.formats.file_kinds import file_kind

    kind = "raw" if raw_options else file_kind(path, cube_options=bool(scene_options.keys() - {"variable"}))
    if kind is None:
        raise L3Error(
            f"{path}: its extension does not say what it is. Give --as and one of: {', '.join(KINDS)}."
        )
    return kind


def _camera(name: str) -> dict[str, Any]:
    from l3.simulation import load_camera

    camera = load_camera(name)
    frame, grid_nm, channels = camera.binned(), camera.curves.wavelengths_nm, {}
    for channel, curve in zip(camera.curves.names, camera.curves.values, strict=True):
        passed_nm = grid_nm[curve >= curve.max() / 2]
        channels[channel] = {
            "peak": round(float(curve.max()), 6),
            "peak_nm": int(grid_nm[curve.argmax()]),
            "half_peak_nm": [int(passed_nm[0]), int(passed_nm[-1]) + 1],
        }
    return {
        "name": camera.name,
        "cfa": str(frame.cfa),
        "black_level": frame.sensor.black_level,
        "white_level": frame.sensor.white_level,
        "channels": channels,
        "optics": camera.optics.model_dump(mode="json"),
        "sensor": camera.sensor.model_dump(mode="json"),
    } | ({"router": "×".join(map(str, camera.router.response.shape))} if camera.router else {})


def _raw(path: Path, options: dict[str, Any]) -> dict[str, Any]:
    if options or path.suffix.lower() not in WRITTEN_SUFFIXES or path.suffix.lower() == ".dng":
        return read_raw(path, **options).info()
    try:
        return read_raw(path).info()
    except L3Error:  # bare codes still have a size; any other fault comes up again here
        codes = read_raw(path, cfa="W", white_level=65535).codes
    return {
        "height": codes.shape[0],
        "width": codes.shape[1],
        **dict.fromkeys(("cfa", "black_level", "white_level")),
        "range": [codes.min().item(), codes.max().item()],
        "notes": ["bare codes, with no tile or levels; --as scene takes a grey picture as a photograph"],
    }


def _spectra(name: str, variable: str | None) -> dict[str, Any]:
    from l3.simulation.formats.spectra_files import has_variables
    from l3.simulation.spectral.illuminants import load_illuminant
    from l3.simulation.spectral.sensitivities import read_curves, split_reference

    path = split_reference(name)[0]
    if variable is not None and not has_variables(path):
        raise L3Error(f"{name}: has no sheets or variables, so --variable cannot apply. Leave it out.")
    if path.suffix or path.exists():
        spectra = read_curves(name, variable=variable)
    else:
        spectra = load_illuminant(name)
        note("a built-in light, in W/sr/m²/nm at 1 cd/m²")
    peaks = spectra.values.argmax(axis=1)
    return {
        "count": len(spectra),
        "names": list(spectra.names),
        "wavelengths_nm": spectra.wavelengths_nm.tolist(),
        "range": [float(spectra.values.min()), float(spectra.values.max())],
        "peaks": spectra.values.max(axis=1).tolist(),
        "peaks_nm": spectra.wavelengths_nm[peaks].tolist(),
        "means": spectra.values.mean(axis=1).tolist(),
    }


def _scene(name: str, options: dict[str, Any]) -> dict[str, Any]:
    from l3.simulation import load_scene, scene_names
    from l3.simulation.formats import find_scenes, read_scene
    from l3.simulation.formats.cube import sample
    from l3.simulation.formats.cube_options import FLAGS

    if name.lower().partition(":")[0] in scene_names() or not Path(name).exists():
        scene = load_scene(name, **options)
        _refuse_options(
            name, "built-in scene", [key for key in options if key in FLAGS.keys() - {"wavelengths_nm"}]
        )
        note("built in")
    elif len(found := find_scenes(name)) > 1:
        _refuse_options(name, "list of scenes", list(options))
        return {"kind": "scenes", "count": len(found), "paths": [str(path) for path in found]}
    else:
        scene = read_scene(name, **options, strict=True)
    pixels = sample(scene.data).astype(float)
    pixels = (pixels if scene.basis is None else pixels @ scene.basis) * scene.scale
    return {
        "name": scene.name,
        "height": scene.height,
        "width": scene.width,
        "bands": len(scene.wavelengths_nm),
        "wavelengths_nm": scene.wavelengths_nm.tolist(),
        "values": scene.kind,
        "own_illuminant": scene.illuminant is not None,
        "sampled_range": [float(pixels.min()), float(pixels.max())],
        "sampled_mean": float(pixels.mean()),
    }
