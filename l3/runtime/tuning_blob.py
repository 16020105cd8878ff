"""Packs a camera's tuning for a model, as `l3_open_tuning` reads it."""

import math
import struct
import zlib

import numpy as np

from l3.colour import SRGB_TO_XYZ, XYZ_TO_SRGB, srgb_matrix
from l3.colour_profile import white_of
from l3.errors import L3Error
from l3.specs import Input, Noise, Output
from l3.tuning import DAYLIGHT_K, ByLight, Tuning
from l3.util.arrays import Array

ONE, WHITE, SHADING_ONE = 1 << 16, 1 << 24, 1 << 12
_MAGIC, _VERSION = b"L3TN", 1
_METERED = 4
_AFTER, _FIRST, _FIRST_AT_NIGHT, _ONLY = range(4)
_WARMEST_K, _COOLEST_K = 2300, 8000  # that automatic white balance reaches, unless the tuning goes further
_STRAY_STOPS, _FREE_STOPS = 0.12, 8
_NIGHT_BELOW, _DAY_OVER_NIGHT = 0.15, 1.6
_LEAST_NEUTRAL = 2**-8
_MOST_FACTOR = 256
_CURVE_POINTS = 257


def pack(tuning: Tuning, input: Input | None = None, output: Output | None = None) -> bytes:
    """The blob for a model with this `input` and `output`, or for one that gives the tile's own channels."""
    cfa, count = tuning.cfa, len(tuning.cfa.channels)
    input = input or Input(cfa, 0, 1, (1.0,) * count)
    output = output or Output("camera", cfa.channels, (1.0,) * count)
    origin = (0, 0) if count == len(input.cfa.channels) == 1 else input.cfa.origin_of(cfa)
    if origin is None:
        raise L3Error(f"the tuning is for the tile {cfa}, and the model for {input.cfa}. Tune this model.")
    infrared = cfa.channels.index("IR") if "IR" in cfa.channels and count > 1 else -1
    leaks = np.zeros(count) if infrared < 0 else np.array(tuning.infrared or [1.0] * count)
    leaks /= leaks[infrared] or 1
    colours = _colour_channels(input, infrared)
    metered = colours + [infrared] * (infrared >= 0)
    balancing, to_channels, own_matrix = _model_colours(tuning, input, output, infrared)
    kelvins, neutrals, matrices = _lights(tuning, input, leaks, infrared, colours)

    is_whole = len(metered) == count == len(output.channels)  # or the matrices are for what comes back
    is_previewed = tuning.matrices is not None and own_matrix is None and is_whole
    is_free = len(kelvins) == 1 and len(metered) == count
    stray = _FREE_STOPS if is_free else _STRAY_STOPS * (len(kelvins) > 1)
    visible = neutrals[:, colours].sum(axis=1)
    least_visible = (visible / (visible + neutrals[:, infrared] * leaks[colours].sum())).min()
    night_below = min(_NIGHT_BELOW, least_visible / 2) if tuning.neutrals else _NIGHT_BELOW
    to_grey = SRGB_TO_XYZ[1] @ srgb_matrix(output)
    if output.space == "camera" and infrared >= 0:  # every pixel sees the lamp, so all count
        sites = np.bincount(cfa.indices(*cfa.shape).ravel())
        on_lamp = leaks / leaks.max() if balancing == _AFTER else np.array(input.neutral)
        to_grey = sites / (sites @ on_lamp) * np.divide(input.neutral, output.white)
    to_infrared = np.array([name == "IR" for name in output.channels]) * input.neutral[infrared]

    shading = tuning.shading.values if tuning.shading else np.zeros((0, 0, 0, 0))
    rows, columns = np.indices(input.cfa.shape).reshape(2, -1)
    own_sites = (rows - origin[0]) % cfa.shape[0] * cfa.shape[1] + (columns - origin[1]) % cfa.shape[1]
    channels = cfa.indices(*cfa.shape).ravel()[own_sites]
    planes = channels if shading.shape[1] == count else own_sites % max(shading.shape[1], 1)
    expansion = tuning.companding.linear_table() if tuning.companding else np.zeros(0)
    noises = tuning.noise or ((1.0, Noise()),)
    look, defects = tuning.look, np.unique(np.reshape(tuning.defects, (-1, 2)), axis=0)
    places = np.linspace(0, 1, _CURVE_POINTS * bool(look.curve))
    curve = np.interp(places, np.linspace(0, 1, len(look.curve)), look.curve) if look.curve else places
    black = min(round(tuning.blacks.mean()), tuning.white_level - 1)
    info = [
        *(*input.cfa.shape, count, len(output.channels), tuning.bits),
        *(black, tuning.white_level),
        *(len(expansion), *(tuning.shape or (0, 0))[::-1], *origin[::-1]),
        *(len(defects), len(kelvins), len(noises), len(curve), *shading.shape),
        *(*metered, *[-1] * (_METERED - len(metered)), len(colours), infrared),
        *(is_previewed, round(stray * ONE), balancing),
        *_factors([night_below, night_below * _DAY_OVER_NIGHT, look.stops, look.local_tone, look.sharpening]),
    ]
    arrays = [
        _words(info),
        channels.astype("u1"),
        planes.astype("u1"),
        _words(
            ((_site_blacks(tuning).ravel()[own_sites] - black) / (tuning.white_level - black)).clip(-1, 1)
            * WHITE
        ),
        _words(np.clip(tuning.clip_levels or [1] * count, 1 / WHITE, 64) * WHITE),
        _factors(np.clip(input.neutral, _LEAST_NEUTRAL, None)),
        _factors(leaks.clip(0, 16)),
        _words(expansion),
        _words(defects),
        _mireds(kelvins),
        _words(np.log2(neutrals.clip(_LEAST_NEUTRAL, 1 / _LEAST_NEUTRAL)) * ONE),
        _factors(matrices if own_matrix is None else [own_matrix] * len(kelvins)),
        _factors(to_channels),
        _factors(to_grey),
        _factors(to_infrared / np.where(to_infrared, output.white, 1)),
        _words([[gain * ONE, min(own.shot, 1) * WHITE, min(own.read, 1) * WHITE] for gain, own in noises]),
        np.rint(curve.clip(0, 1) * 65535).astype("<u2"),
        _mireds(tuning.shading.kelvins if tuning.shading else ()),
        np.rint(shading * SHADING_ONE).clip(1, 65535).astype("<u2"),
    ]
    body = b"".join(array.tobytes() + bytes(-array.nbytes % 4) for array in arrays)
    return struct.pack("<4sIII", _MAGIC, _VERSION, 16 + len(body), zlib.crc32(body)) + body


def _colour_channels(input: Input, infrared: int) -> list[int]:
    """The channels that tell the light's colour. One that clips long before the others cannot."""
    names = input.cfa.channels
    colours = [channel for channel in range(len(names)) if channel != infrared]
    late = [own for own in colours if names[own] not in ("W", "P") and input.neutral[own] <= 1 + 1e-6]
    colours = late if len(late) >= 3 else colours
    if len(colours) + (infrared >= 0) <= _METERED:
        return colours
    return [0, 1, 2] if names[:3] == tuple("RGB") else [colours[len(colours) * n // 6] for n in (1, 3, 5)]


def _model_colours(
    tuning: Tuning, input: Input, output: Output, infrared: int
) -> tuple[int, Array, Array | None]:
    """When to balance, the C×O matrix from results to channels, and the model's own matrix if it stands."""
    count, outputs = len(input.neutral), len(output.channels)
    if output.space == "camera" and outputs == count:
        is_blind = np.allclose(input.neutral, 1)
        to_channels = np.diag(np.divide(input.neutral, output.white))
        own = to_channels if tuning.from_outputs is None else tuning.from_outputs
        return _AFTER if is_blind else _FIRST, own, None
    if tuning.from_outputs is not None and tuning.matrices:
        # A model that removes infrared itself does so only at the gains that it was trained for.
        return _FIRST if infrared < 0 else _FIRST_AT_NIGHT, tuning.from_outputs, None
    if outputs <= count:
        return _ONLY, np.eye(count, outputs), srgb_matrix(output) @ np.eye(outputs, count)
    if count == 1:
        return _ONLY, SRGB_TO_XYZ[1:2] @ srgb_matrix(output), np.ones((3, 1))
    return _ONLY, np.eye(count, 3) @ srgb_matrix(output), np.eye(3, count)


def _lights(
    tuning: Tuning, input: Input, leaks: Array, infrared: int, colours: list[int]
) -> tuple[list[float], Array, Array]:
    """Temperatures, K×C neutrals without infrared leaks, and the K×3×C matrices that go with those."""
    count = len(leaks)
    neutrals = tuning.neutrals or ByLight((DAYLIGHT_K,), np.clip([input.neutral], _LEAST_NEUTRAL, None))
    kelvins = sorted({*neutrals.kelvins, *(tuning.matrices.kelvins if tuning.matrices else ())})
    kelvins = list({round(256e6 / kelvin): kelvin for kelvin in kelvins}.values())
    add_leaks = np.eye(count)
    if infrared >= 0:
        add_leaks[:, infrared] = leaks
    whites, matrices = [], []
    for kelvin in kelvins:
        neutral = neutrals.at(kelvin) / neutrals.at(kelvin)[colours].max()
        white = np.linalg.solve(add_leaks, neutral)
        if white[colours].max() < 1 / 64 or white.min() <= 0:  # a stand-in neutral, such as all ones
            white = np.where(np.arange(count) == infrared, _LEAST_NEUTRAL, neutral)
            neutral = add_leaks @ white
        unit = np.where(np.arange(count) == infrared, white[colours].max(), white)
        plain = srgb_matrix(Output("camera", tuning.cfa.channels, (1.0,) * count))
        matrices.append(tuning.matrices.at(kelvin) / neutral @ add_leaks * unit if tuning.matrices else plain)
        whites.append(white / white[colours].max())
    if len(neutrals.kelvins) > 1:
        _extend(kelvins, whites, matrices, neutrals.kelvins)
    elif tuning.matrices and tuning.neutrals and len(kelvins) == 1 and len(colours) >= 3:
        return _predicted(kelvins[0], whites[0], matrices[0], colours)
    return kelvins, np.array(whites), np.array(matrices)


def _extend(
    kelvins: list[float], whites: list[Array], matrices: list[Array], known: tuple[float, ...]
) -> None:
    """Carry the path of whites on at both ends. By Wien's law, their logarithms are linear in mireds."""
    first, last = (whites[int(np.argmin(np.abs(np.subtract(kelvins, known[end]))))] for end in (0, -1))
    slope = np.log(last / first) / (1 / known[-1] - 1 / known[0])
    if kelvins[0] > _WARMEST_K + 50:
        whites.insert(0, whites[0] * np.exp(slope * (1 / _WARMEST_K - 1 / kelvins[0])))
        matrices.insert(0, matrices[0])
        kelvins.insert(0, _WARMEST_K)
    if kelvins[-1] < _COOLEST_K - 50:
        whites.append(whites[-1] * np.exp(slope * (1 / _COOLEST_K - 1 / kelvins[-1])))
        matrices.append(matrices[-1])
        kelvins.append(_COOLEST_K)


def _predicted(
    kelvin: float, white: Array, matrix: Array, colours: list[int]
) -> tuple[list[float], Array, Array]:
    """The path of whites that one light's matrix predicts."""
    others = (_WARMEST_K, 2856, 4000, 5000, DAYLIGHT_K, _COOLEST_K)
    kelvins = sorted({kelvin, *(other for other in others if abs(other - kelvin) > 50)})
    whites = np.tile(white, (len(kelvins), 1))
    for own, other in zip(whites, kelvins, strict=True):
        change = XYZ_TO_SRGB @ (white_of(other) / white_of(kelvin) * SRGB_TO_XYZ.sum(axis=1)) - 1
        own[colours] *= (1 + np.linalg.pinv(matrix[:, colours]) @ change).clip(0.1, 10)
    return kelvins, whites, np.array([matrix] * len(kelvins))


def _site_blacks(tuning: Tuning) -> Array:
    """The mean black level of each site, from a pattern that may repeat otherwise than the tile."""
    blacks, (height, width) = tuning.blacks, tuning.cfa.shape
    repeats = [math.lcm(*sides) // sides[0] for sides in zip(blacks.shape, (height, width), strict=True)]
    whole = np.tile(blacks, repeats)
    return np.asarray(whole.reshape(-1, height, whole.shape[1] // width, width).mean(axis=(0, 2)))


def _words(values: object) -> Array:
    return np.rint(np.asarray(values, np.float64)).astype("<i4")


def _factors(values: object) -> Array:
    return _words(np.asarray(values, np.float64).clip(-_MOST_FACTOR, _MOST_FACTOR) * ONE)


def _mireds(kelvins: list[float] | tuple[float, ...]) -> Array:
    return _words([256_000_000 // round(kelvin) for kelvin in kelvins])
