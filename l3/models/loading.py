"""Opening models by path or by name."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from l3 import checkpoints
from l3.cfa import CFA
from l3.errors import L3Error, suggest
from l3.models import auto, file_format
from l3.models.base import Model
from l3.models.bundles import Lights, Zones
from l3.models.legacy.wide_sensor import with_sensor_white
from l3.models.neural_model import NeuralModel
from l3.models.remosaic import RemosaicModel
from l3.models.table_model import TableModel
from l3.specs import Input, Noise, Output
from l3.tuning import Tuning
from l3.util.arrays import Array
from l3.util.files import PathLike


def shipped() -> dict[str, Path]:
    """The models that come with the package, by name."""
    return dict(sorted((path.stem, path) for path in Path(checkpoints.__file__).parent.glob("*.l3")))


def load(model: PathLike) -> Model:
    """Open a `.l3` file, or a shipped model by its name.

    The model `auto` picks a shipped model for each frame, and gives linear sRGB.

        image = l3.load("auto").render(l3.read_raw("photo.dng"))
    """
    if str(model) == auto.NAME and not Path(model).is_file():
        return auto.Auto.of(load)
    path = Path(model) if Path(model).is_file() else shipped().get(str(model))
    if path is None:
        remedy = suggest(str(model), [auto.NAME, *shipped()])
        raise L3Error(f"{model}: is neither a file nor a shipped model. {remedy}")
    header, tensors = file_format.read(path)
    try:
        restored = _restore(header, tensors)
        if "tuning" in header:
            return replace(restored, tuning=Tuning.restore(header["tuning"], tensors))
        return restored
    except (ValueError, KeyError, TypeError, IndexError, RuntimeError) as error:
        raise L3Error(f"{path}: is not a consistent model ({error}). {file_format.REMEDY}") from None


def _restore(header: dict[str, Any], tensors: dict[str, Array]) -> Model:
    for bundle in Lights, Zones:
        if bundle.key in header:
            members = enumerate(header[bundle.key])
            return bundle.of({own["name"]: _restore(own, _part(tensors, number)) for number, own in members})
    if colours := header.get("remosaic"):
        return RemosaicModel.restore(_restore(header | {"remosaic": None}, tensors), colours)
    input = Input(**_frozen(header["input"]) | {"cfa": CFA.parse(header["input"]["cfa"])})
    shared = {
        "input": with_sensor_white(input, header["recipe"]),
        "output": Output(**_frozen(header["output"])),
        "noise": Noise(**header["noise"]),
        **{key: header[key] for key in ("method", "recipe", "validation")},
    }
    if "table" in header:
        return TableModel.restore(shared, header["table"], tensors)
    if "filter" in header:
        return NeuralModel.restore(shared, header["filter"], tensors)
    from l3.models.legacy.convolutional_model import NetworkModel

    return NetworkModel.restore(shared, header["network"], tensors)


def _part(tensors: dict[str, Array], member: int) -> dict[str, Array]:
    prefix = f"{member}/"
    return {name.removeprefix(prefix): array for name, array in tensors.items() if name.startswith(prefix)}


def _frozen(value: Any) -> Any:
    """JSON with tuples for lists."""
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
