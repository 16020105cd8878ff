"""From a DNG's stored values to linear codes and their levels (specification 1.7, chapter 5)."""

import math
from typing import Any

import numpy as np

from l3.cfa import MAX_TILE_SIDE
from l3.errors import L3Error
from l3.io.tiff import Tags
from l3.raw import MAX_CODE, MAX_WIDE_CODE
from l3.util.arrays import Array

_STANDARD_ERRORS = 4  # by which the masked pixels of one site must differ to get a black of their own


def active_area(tags: Tags, shape: tuple[int, ...]) -> tuple[slice, slice]:
    """The rows and columns that light reaches."""
    area = tags.integers("ActiveArea", (0, 0, *shape[:2]))
    top, left, bottom, right = area if len(area) == 4 else (0, 0, 0, 0)
    if not (0 <= top < bottom <= shape[0] and 0 <= left < right <= shape[1]):
        raise L3Error(f"is damaged: its active area {area[:4]} is not inside its pixels. Convert it again.")
    return np.s_[top:bottom, left:right]


def read_levels(
    tags: Tags, values: Array, table: Array | None, tile: tuple[int, int], notes: dict[str, str]
) -> tuple[Array, Array, dict[str, Any]]:
    """Of H×W×S values: the active area's codes, their h×w×S pattern of blacks, and more fields of `Raw`.

    Integers keep their values, up to 24 bits. Fractions become float32 with white at 65535.
    """
    area, is_float = active_area(tags, values.shape), values.dtype.kind == "f"
    blacks, codes = _blacks(tags, values, area, tile, notes), values[area]
    bits = tags.integers("BitsPerSample", [16])[0]
    nominal = 1 if is_float else 2**bits - 1 if table is None else int(table[-1])
    whites = np.resize(tags.numbers("WhiteLevel", [nominal]), values.shape[2])
    if not 0 < whites.min() <= whites.max() < math.inf:
        whites[:], notes["white_level"] = nominal, f"its white level is not possible, and {nominal} is used"
    white = float(whites.max())
    for axis, name in enumerate(("BlackLevelDeltaV", "BlackLevelDeltaH")):
        deltas = np.nan_to_num(tags.numbers(name, [0]))
        blacks = blacks + deltas.mean()
        if np.ptp(deltas) and deltas.size == codes.shape[axis]:
            drift = np.expand_dims(deltas - deltas.mean(), (1 - axis, 2)).astype(np.float32)
            codes, table = np.where(codes < whites, codes - drift, codes), None
        elif np.ptp(deltas):
            notes["black_level"] = f"its {name} does not fit the frame, and is averaged"
    floors = blacks.mean(axis=(0, 1))
    if np.ptp(whites) and (whites > floors).all():  # each plane reaches white at its own level
        gains = ((white - floors) / (whites - floors)).astype(np.float32)
        codes, table = (codes - floors.astype(np.float32)) * gains + floors.astype(np.float32), None
    # Our own files state the units that the frame had.
    keeps_units = not is_float or white > MAX_CODE or tags.text("Software") == "l3"
    scale = min(1, MAX_WIDE_CODE / white) if keeps_units else MAX_CODE / white
    if is_float:
        codes = codes.astype(np.float32) * np.float32(scale)
        if np.isnan(codes).any():
            raise L3Error("holds NaN. Replace them with sensor codes.")
        if not (finite := np.isfinite(codes)).all():  # half floats overflow at 65504
            codes.clip(
                codes.min(where=finite, initial=0), codes.max(where=finite, initial=white * scale), codes
            )
    elif scale != 1 or codes.dtype.kind != "u" or codes.itemsize > 2:
        top, dtype = (MAX_WIDE_CODE, np.uint32) if white > MAX_CODE else (MAX_CODE, np.uint16)
        codes = np.rint(codes.astype(np.float32) * np.float32(scale)).clip(0, top).astype(dtype)
    return codes, np.maximum(blacks * scale, 0), {"white_level": round(white * scale), "linearisation": table}


def _blacks(
    tags: Tags, values: Array, area: tuple[slice, slice], tile: tuple[int, int], notes: dict[str, str]
) -> Array:
    """The h×w×S pattern of black levels from the corner of the active area."""
    blacks, shape = np.nan_to_num(tags.numbers("BlackLevel")), tags.integers("BlackLevelRepeatDim", (1, 1))
    samples = values.shape[2]
    measured = None if blacks.any() else _masked_blacks(tags, values, area, tile)
    # Noise that was clipped at a true black of 0 leaves some zeros. A 0 with none is a placeholder.
    if measured is not None and (not blacks.size or values[::7, ::7].min() > 0):
        notes["black_level"] = "states no black level, so it is measured on the masked pixels"
        return measured
    fits = len(shape) == 2 and 0 < min(shape) <= max(shape) <= MAX_TILE_SIDE
    if fits and blacks.size in (math.prod(shape), math.prod(shape) * samples):
        return np.broadcast_to(blacks.reshape(*shape, -1), (*shape, samples))
    if blacks.size and np.ptp(blacks):
        notes["black_level"] = "its black levels do not fit their pattern, and are averaged"
    return np.full((1, 1, samples), blacks.mean() if blacks.size else 0.0)


def _masked_blacks(
    tags: Tags, values: Array, area: tuple[slice, slice], tile: tuple[int, int]
) -> Array | None:
    """The mean of the covered pixels of each site, or of them all if the sites agree."""
    corners = tags.integers("MaskedAreas")[:16]
    parts: dict[tuple[int, ...], list[Array]] = {site: [] for site in np.ndindex(*tile, values.shape[2])}
    for top, left, bottom, right in np.reshape(corners[: len(corners) // 4 * 4], (-1, 4)).clip(0):
        for (y, x, sample), own in parts.items():
            rows = slice(top + (y + area[0].start - top) % tile[0], bottom, tile[0])
            columns = slice(left + (x + area[1].start - left) % tile[1], right, tile[1])
            own.append(values[rows, columns, sample].ravel())
    sites = [np.concatenate([np.empty(0), *own]) for own in parts.values()]
    if not any(map(len, sites)):
        return None
    overall = np.full((1, 1, values.shape[2]), _robust_mean(np.concatenate(sites))[0])
    if min(map(len, sites)) < 2:
        return overall
    means, errors = np.transpose([_robust_mean(site) for site in sites])
    differ = (np.abs(means - overall.item(0)) > _STANDARD_ERRORS * errors).any()
    return means.reshape(*tile, -1) if differ else overall


def _robust_mean(values: Array) -> tuple[float, float]:
    """The mean without hot pixels and stray light, which is finer than a median; and its standard error."""
    low, high = np.quantile(values, (0.1, 0.9), method="nearest")
    reach = 1.5 * max(high - low, 0 if (values % 1).any() else 1)
    kept = values[(low - reach <= values) & (values <= high + reach)]
    return float(kept.mean()), float(kept.std() / math.sqrt(len(kept)))
