"""Opening models by path or by name."""

from pathlib import Path
from typing import Any

from l3 import checkpoints, modelfile
from l3.arrays import Array
from l3.bundles import Lights, Zones
from l3.cfa import CFA
from l3.errors import L3Error, suggest
from l3.files import PathLike
from l3.model import Model, TableModel
from l3.signals import Input, Noise, Output


def shipped() -> dict[str, Path]:
    """The models that come with the package, by name."""
    return dict(sorted((path.stem, path) for path in Path(checkpoints.__file__).parent.glob("*.l3")))


def load(model: PathLike) -> Model:
    """Open a `.l3` file, or a shipped model by its name."""
    path = Path(model) if Path(model).is_file() else shipped().get(str(model))
    if path is None:
        raise L3Error(f"{model}: is neither a file nor a shipped model. {suggest(str(model), shipped())}")
    header, tensors = modelfile.read(path)
    try:
        return _restore(header, tensors)
    except (ValueError, KeyError, TypeError, IndexError, RuntimeError) as error:
        raise L3Error(f"{path}: is not a consistent model ({error}). {modelfile.REMEDY}") from None


def _restore(header: dict[str, Any], tensors: dict[str, Array]) -> Model:
    for bundle in Lights, Zones:
        if bundle.key in header:
            members = enumerate(header[bundle.key])
            return bundle.of({own["name"]: _restore(own, _part(tensors, number)) for number, own in members})
    shared = {
        "input": Input(**_frozen(header["input"]) | {"cfa": CFA.parse(header["input"]["cfa"])}),
        "output": Output(**_frozen(header["output"])),
        "noise": Noise(**header["noise"]),
        **{key: header[key] for key in ("method", "recipe", "validation")},
    }
    if "table" in header:
        return TableModel.restore(shared, header["table"], tensors)
    from l3.network import NetworkModel

    return NetworkModel.restore(shared, header["network"], tensors)


def _part(tensors: dict[str, Array], member: int) -> dict[str, Array]:
    prefix = f"{member}/"
    return {name.removeprefix(prefix): array for name, array in tensors.items() if name.startswith(prefix)}


def _frozen(value: Any) -> Any:
    """JSON with tuples for lists."""
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
