"""Models for devices: C sources, a blob, memory files or ONNX."""

import json
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from l3 import runtime
from l3.errors import L3Error, suggest
from l3.export.budget import fit_budget
from l3.export.c_sources import c_files
from l3.export.finishing import camera_costs, device_tuning, tuning_blob
from l3.export.memory_files import hex_files
from l3.export.probe import loss, probe_frame, sample_of
from l3.models.base import Model, prepare_mosaic
from l3.models.neural_model import NeuralModel
from l3.models.table_model import TableModel
from l3.raw import Raw
from l3.runtime.native import MAX_SIDE
from l3.table.quantise import quantise
from l3.util.arrays import Array
from l3.util.files import PathLike, atomic, check_output
from l3.util.notes import note

if TYPE_CHECKING:
    from l3.models.legacy.convolutional_model import NetworkModel

__all__ = ["export"]

FORMATS = ("c", "bin", "hex", "onnx", "gstreamer")
_CHECKSUM = slice(12, 16)  # of a blob. It ends the file of its tuning, so that no other table takes that
_MAX_FIXED_SIDE = 1 << 15
# The integers if the runtime renders it, its files, and facts for the report
_Exported = tuple[runtime.Integers | None, dict[str, bytes], dict[str, Any]]


def export(
    model: Model,
    format: str,
    folder: PathLike,
    *,
    weight_bits: int = 16,
    max_bytes: int | None = None,
    name: str = "table",
    width: int = 1920,
    probe: Array | Raw | None = None,
    size: tuple[int, int] | None = None,
) -> dict[str, Any]:
    """Write a model into a folder, and return the report that is stored there as `<name>.json`.

    Classes are merged until the blob takes at most `max_bytes`. `name` names the files and the C symbols.
    The line buffer is stated for frames `width` pixels wide. The loss against the float model is measured on
    `probe`, a mosaic of your own, or else on a synthetic frame. A model of several lights or zones gives
    one table for each, and its report lists them under `members`.

    With a `size` of (width, height), a neural filter's ONNX graph has that fixed shape, takes the noise as an
    input, and uses only operators that RKNN and TensorRT list.
    """
    folder = Path(folder)
    if format not in FORMATS:
        raise L3Error(f"there is no format {format!r}. {suggest(format, FORMATS)}")
    if not re.fullmatch(r"(?!l3_|l3$|render$|render_(files|options)$|gstl3)[a-z][a-z0-9_]{0,39}", name):
        raise L3Error(
            f"{name!r} cannot name a table. Use up to 40 small letters, digits and underscores, starting with"
            " a letter; `render`, `l3_...` and `gstl3...` are taken."
        )
    if folder.exists() and not folder.is_dir():
        raise L3Error(f"{folder}: is a file. Give a folder to export into.")
    check_output(folder / f"{name}.json")

    if model.output.space == "bayer" and format == "gstreamer":
        raise L3Error("the element l3demosaic gives pictures, not Bayer frames. Export with --format c.")
    options = {
        "weight_bits": weight_bits,
        "max_bytes": max_bytes,
        "width": width,
        "probe": probe,
        "size": size,
    }
    if model.parts:
        return _export_members(model, format, folder, name, options)
    kernel = model.device_model
    if not kernel.input.cfa.shape[1] <= width <= MAX_SIDE:
        raise L3Error(f"frames cannot be {width} pixels wide. Give a width from one tile to {MAX_SIDE}.")
    own = [] if probe is None else [sample_of(*prepare_mosaic(kernel.input, probe, (0, 0)), kernel.input)]
    fixed = {} if size is None else {"shape": _fixed_shape(kernel, format, size)}
    integers, files, report = _WRITERS[kernel.kind](
        kernel, format, name, own, weight_bits, max_bytes, **fixed
    )
    if integers and format in ("c", "bin", "gstreamer"):
        tuning = device_tuning(model)
        files = _blob_files(integers, tuning_blob(integers, tuning), format, name)
        report |= camera_costs(integers, tuning, width)
    elif model.tuning:
        input = kernel.input
        note(
            f"the format {format} holds the filter without the tuning. It takes linear codes of the tile "
            f"{input.cfa}, with black at {input.black_level} and white at {input.white_level}"
        )
    if integers:
        report |= _costs(integers, width) | {"probe": "own" if own else "synthetic"}
        report |= loss(kernel, integers, own[0] if own else probe_frame(kernel.input, kernel.noise))

    report = {"kind": "export", "format": format, **report}
    _write(folder, files, f"{name}.json", report)
    return report


def _fixed_shape(kernel: Model, format: str, size: tuple[int, int]) -> tuple[int, int]:
    if format != "onnx":
        raise L3Error(
            f"the format {format} takes frames of any size. Leave --size out, or use --format onnx."
        )
    if not kernel.takes_noise:
        raise L3Error(
            "only a neural filter has a graph that accelerators can run. Leave --size out, or train one with "
            "--method neural."
        )
    (width, height), (rows, columns) = size, kernel.input.cfa.shape
    if not (columns <= width <= _MAX_FIXED_SIDE and rows <= height <= _MAX_FIXED_SIDE):
        raise L3Error(f"frames cannot be {width}x{height}. Give one tile to {_MAX_FIXED_SIDE} pixels a side.")
    return height, width


def _export_members(
    bundle: Model, format: str, folder: Path, name: str, options: dict[str, Any]
) -> dict[str, Any]:
    names = ["_".join([name, *re.findall("[a-z0-9]+", key.lower())])[:32] for key in bundle.parts]
    if len(set(names)) < len(names):
        names = [f"{name}_{number}" for number in range(len(names))]
    members: dict[str, Any] = {}
    # The first member goes last, since the folder's small program is built for the last table written.
    for (key, facts), own in reversed(list(zip(bundle.summary().items(), names, strict=True))):
        report = export(bundle.parts[key], format, folder, name=own, **options)
        members = {key: {"name": own, **facts, **report}} | members
    report = {"kind": "export", "format": format, "members": members}
    _write(folder, {}, f"{name}.json", report)
    return report


def _table(
    model: TableModel, format: str, name: str, probes: list[Array], weight_bits: int, max_bytes: int | None
) -> _Exported:
    table = model.table
    if max_bytes is not None:
        frames = [probe_frame(model.input, model.noise, seed=1), *probes]
        table = fit_budget(model, frames, weight_bits=weight_bits, max_bytes=max_bytes)
    integers = quantise(table, model.input, model.output, weight_bits=weight_bits)
    if format == "onnx":
        from l3.export.onnx_table import to_onnx

        files = {f"{name}.onnx": to_onnx(integers)}
    else:
        files = hex_files(integers, name) if format == "hex" else {}
    return integers, files, {"filters": len(integers.weights), "weight_bits": integers.weight_bits}


def _filter(
    model: NeuralModel,
    format: str,
    name: str,
    _: list[Array],
    weight_bits: int,
    max_bytes: int | None,
    shape: tuple[int, int] | None = None,
) -> _Exported:
    if format == "hex":
        raise L3Error(
            "the memory files and their Verilog describe a table, and a neural filter is a program of layers."
            " Use --format bin or c, or train a table with --method l3."
        )
    size = len(runtime.blob_of(model.integers))
    if weight_bits != 16 or (max_bytes is not None and max_bytes < size):
        raise L3Error(
            f"a neural filter has no classes to merge and no weights to narrow; this one takes {size} bytes."
            " Leave out --weight-bits and --max-bytes, or train with a smaller --preset."
        )
    if format == "onnx":
        from l3.backends.onnx_filter import to_onnx

        return model.integers, {f"{name}.onnx": to_onnx(model.graph, model.input, model.noise, shape)}, {}
    return model.integers, {}, {}


def _blob_files(integers: runtime.Integers, tuning: bytes, format: str, name: str) -> dict[str, bytes]:
    blob = runtime.blob_of(integers)
    if format != "bin":
        return c_files(blob, tuning, name, format)
    return {f"{name}.bin": blob, f"{name}.tuning": tuning + blob[_CHECKSUM]}


def _network(
    model: "NetworkModel",
    format: str,
    name: str,
    probes: list[Array],
    weight_bits: int,
    max_bytes: int | None,
) -> _Exported:
    if format != "onnx" or weight_bits != 16 or max_bytes is not None or probes:
        raise L3Error(
            "a convolutional network has no table to write, quantise or merge. Export it with --format"
            " onnx and no table options, or train it again: --method neural exports as C too."
        )
    with tempfile.TemporaryDirectory() as folder:
        model.to_onnx(path := Path(folder, "network.onnx"))
        graph = path.read_bytes()
    cost = model.info()["multiply_adds_per_pixel"]
    return None, {f"{name}.onnx": graph}, {"bytes": len(graph), "multiply_adds_per_pixel": cost}


_WRITERS: dict[str, Callable[..., _Exported]] = {"table": _table, "filter": _filter, "network": _network}


def _costs(integers: runtime.Integers, width: int) -> dict[str, Any]:
    input, output = integers.input, integers.output
    return {
        "input": {"cfa": str(input.cfa), "black_level": input.black_level, "white_level": input.white_level},
        "output": {key: getattr(output, key) for key in ("space", "scale", "offset")}
        | {"channels": list(output.channels)},
        "bytes": len(runtime.blob_of(integers)),
        "multiply_adds_per_pixel": integers.multiply_adds_per_pixel,
        "width": width,
        "line_buffer_bytes": runtime.scratch_bytes(integers, width),
        "delay_rows": runtime.delay_rows(integers),
        "headroom_bits": {name: round(bits, 3) for name, bits in integers.headroom_bits().items()},
    }


def _write(folder: Path, files: dict[str, bytes], report_name: str, report: dict[str, Any]) -> None:
    """Replace only what an earlier export wrote: the folder may be a project with a Makefile of its own."""
    earlier: dict[str, set[str]] = {}
    for path in folder.glob("*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(path.read_bytes())
            if stored["kind"] == "export":
                earlier[path.name] = {name for name in stored["files"] if (folder / name).exists()}
    report["files"] = sorted({*files, report_name, *earlier.get(report_name, ())})
    # The report goes first, so that an interrupted export can be repeated.
    files = {report_name: (json.dumps(report, indent=2) + "\n").encode(), **files}
    for name, content in files.items():
        check_output(path := folder / name)
        exported = any(name in names for names in earlier.values())
        if path.exists() and not exported and path.read_bytes() != content:
            raise L3Error(f"{path}: is not from an export and would be overwritten. Choose another folder.")
    for name, content in files.items():
        with atomic(folder / name) as temporary:
            temporary.write_bytes(content)
