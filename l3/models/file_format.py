"""The `.l3` file: safetensors, with one JSON header under the metadata key `l3`.

It is never a pickle, and has at most 2 GB. The header's keys are:

    format       3. Version 2 added neural filters, and 3 the tuning. A later version is refused
    crc32        of the rest of this JSON with sorted keys, then the arrays in the order of their names
    method       how it was trained
    recipe       the settings of that, with the whole camera if it was simulated
    input        cfa, black_level, white_level, margin, and each channel's response to white (neutral)
    output       space, channels, white, a spectral basis; a uint16 result is (value + offset) × scale
    noise        variance = shot × level + read², with black at 0 and white at 1
    validation   mse on held-out examples
    table        a table's shape; table_model.py names its arrays
    filter       or a neural filter's; l3/graph/stored.py names its arrays
    network      or a convolutional network's
    remosaic     mixing, neutral and xyz_to_camera of a Bayer output. The other keys describe the R, G, B
                 model that is sampled
    tuning       the camera's levels, noise and look, and the temperatures of its arrays, which are prefixed
                 `tuning.` (l3/tuning.py)
    lights       in place of `method` and all below it: named members, whose arrays are prefixed 0/, 1/, ...
    zones        likewise

Released files and exported sources keep the names that they were written with: `views` for phase variants,
`pivot` for the zero point, and in the smoothing `precisions` for the inverse ranges, `paces` for the pass
scales and `saturations` for the chroma gains.
"""

import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from l3.errors import L3Error
from l3.graph.smoothing import Smoothing
from l3.util.arrays import Array
from l3.util.files import PathLike, atomic

FORMAT_VERSION = 3  # what earlier versions hold is unchanged
MAX_BYTES = 2 << 30
REMEDY = "Copy it again, or train it again."
_SIGNATURE = b'{"__metadata__":{"l3"'
# The file's name for each field of `Smoothing`. A field may be renamed; what a release stored may not.
_STORED_SMOOTHING = {
    "smoothing.axes": "axes",
    "smoothing.inverse": "inverse",
    "smoothing.floor": "floor",
    "smoothing.precisions": "inverse_ranges",
    "smoothing.paces": "pass_scales",
    "smoothing.saturations": "chroma_gains",
}


def write(path: PathLike, header: dict[str, Any], tensors: dict[str, Array]) -> None:
    tensors = {name: np.ascontiguousarray(array) for name, array in tensors.items()}
    text = json.dumps({"format": FORMAT_VERSION, "crc32": _checksum(header, tensors), **header})
    with atomic(path) as temporary:
        temporary.write_bytes(save(tensors, {"l3": text}))


def read(path: PathLike) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays of a whole, undamaged file."""
    try:
        if Path(path).stat().st_size > MAX_BYTES:
            raise L3Error(f"{path}: is larger than a model may be ({MAX_BYTES >> 30} GB). Give a .l3 file.")
        with Path(path).open("rb") as file:
            start = file.read(8 + len(_SIGNATURE))
        if not _SIGNATURE.startswith(start[8:]):  # the first 8 bytes are the header's length
            raise L3Error(f"{path}: is not an l3 model. Give a .l3 file that `l3 train` wrote.")
        with safe_open(path, "numpy") as stored:
            header = json.loads(stored.metadata()["l3"])
            if (version := header.pop("format")) > FORMAT_VERSION:
                raise L3Error(
                    f"{path}: has format version {version}, from a newer l3; "
                    f"this one reads up to {FORMAT_VERSION}. Upgrade l3."
                )
            tensors = {name: stored.get_tensor(name) for name in stored.keys()}  # noqa: SIM118
        if header.pop("crc32") != _checksum(header, tensors):
            raise L3Error(f"{path}: is damaged (its checksum is wrong). {REMEDY}")
    except L3Error:
        raise
    except OSError as error:
        raise L3Error(f"{path}: cannot be read ({error.strerror}). Give a readable .l3 file.") from None
    except (SafetensorError, ValueError, KeyError, TypeError, AttributeError):
        raise L3Error(f"{path}: is truncated or damaged. {REMEDY}") from None
    return header, tensors


def stored_smoothing(smoothing: Smoothing | None) -> dict[str, Array]:
    return {stored: getattr(smoothing, own) for stored, own in _STORED_SMOOTHING.items() if smoothing}


def restore_smoothing(tensors: dict[str, Array]) -> Smoothing | None:
    if not _STORED_SMOOTHING.keys() & tensors.keys():
        return None
    return Smoothing(**{own: tensors[stored] for stored, own in _STORED_SMOOTHING.items()})


def _checksum(header: dict[str, Any], tensors: dict[str, Array]) -> int:
    crc = zlib.crc32(json.dumps(header, sort_keys=True).encode())
    for name in sorted(tensors):
        crc = zlib.crc32(tensors[name].tobytes(), crc)
    return crc
