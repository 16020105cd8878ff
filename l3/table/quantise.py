"""From a float table to integers that keep flat fields flat and cannot overflow.

Only elementwise arithmetic and NumPy's own sums are used, never BLAS, so the integers do not depend on the
processor or the number of threads.
"""

import math
from dataclasses import dataclass

import numpy as np

from l3.backends.integer_smoothing import IntegerSmoothing
from l3.backends.samples import INT16_MAX, INT32_MAX
from l3.errors import L3Error
from l3.specs import Input, Output
from l3.table.fixed_point import IntegerTable
from l3.table.geometry import Geometry, dihedral_order
from l3.table.table import SATURATED, Table
from l3.util.arrays import Array

MAX_OUTPUTS = 64
_LEVEL_TOTAL = 1 << 14
_ROOM = 0.96  # the share of a range that is planned for; rounding may take the rest
_GAIN_TRIALS = np.linspace(1, 1.25, 64)
_BAND_REACH = 16  # no feature of a patch is resolved beyond this many times its band's top level
_MAX_EXTRA_BITS = 6  # of resolution, for the features of dark bands


@dataclass(frozen=True)
class _Codes:
    """The range of z, the clipped code less its zero point."""

    zero_point: int
    max_magnitude: int  # the largest |z|
    black_offset: int  # z plus this is the code above black
    span: int

    @classmethod
    def of(cls, input: Input, output: Output) -> "_Codes":
        low, high = -input.margin, int(input.ceilings.max())
        if high > (INT16_MAX if low else 65535) or input.span <= 0:
            raise L3Error(f"codes from {low} to {high} do not suit a table. Use a sensor of 8 to 16 bits.")
        zero = 0 if low == 0 and high <= 255 else (low + high + 1) // 2
        if output.space == "bayer" and low == 0 and max(input.span, input.black_level) <= INT16_MAX:
            zero = input.black_level  # a block's pixels differ in their tap sums, and share one bias
        return cls(zero, max(zero - low, high - zero, 1), zero - input.black_level, input.span)


class _Taps:
    """Sums and rounds the taps of one phase class, channel by channel."""

    def __init__(self, geometry: Geometry, phase_class: int) -> None:
        self.channels = geometry.channel_masks[phase_class].argmax(axis=1)
        self.counts = np.bincount(self.channels, minlength=len(geometry.cfa.channels))
        self.starts = np.cumsum(self.counts) - self.counts
        # A snake through each channel's taps: a rounding error passes to a tap that sees much the same.
        rows, columns = np.divmod(np.arange(geometry.taps), geometry.patch)
        for channel in range(len(self.counts)):
            own = self.channels == channel
            columns[own] *= 1 - 2 * (np.unique(rows[own], return_inverse=True)[1] % 2)
        self.order = np.lexsort((columns, rows, self.channels))

    def sums(self, weights: Array) -> Array:
        return np.add.reduceat(weights[..., self.order], self.starts, axis=-1, dtype=np.float64)

    def round(self, weights: Array, sums: Array) -> Array:
        """Integers near `weights` whose channels add up to `sums` exactly. A zero stays zero."""
        weights = np.ascontiguousarray(weights[..., self.order], np.float64)
        shares = np.abs(weights) + 1e-12
        missing = sums - np.add.reduceat(weights, self.starts, axis=-1)
        shares *= np.repeat(missing / np.add.reduceat(shares, self.starts, axis=-1), self.counts, axis=-1)
        totals = np.rint(np.cumsum(weights + shares, axis=-1)).astype(np.int32)
        totals[..., 1:] -= totals[..., :-1].copy()
        return totals.astype(np.int16)[..., np.argsort(self.order)]


@dataclass(frozen=True)
class _Gate:
    features: Array
    bias: Array
    shifts: Array
    scores: Array
    noise_scores: Array
    noise: Array
    noise_shift: int


@dataclass(frozen=True)
class _Filters:
    weights: list[Array]  # by phase class
    index: list[Array]  # by phase class, into its weights
    gains: Array
    biases: Array
    shift: int


def quantise(table: Table, input: Input, output: Output, *, weight_bits: int = 16) -> IntegerTable:
    """The integers that devices compute with. Filter weights take `weight_bits`, from 8 to 16."""
    _check(table, weight_bits)
    geometry, codes = table.geometry, _Codes.of(input, output)
    taps = [_Taps(geometry, phase_class) for phase_class in range(geometry.phase_classes)]
    gate = _quantise_gate(table, taps, codes)
    filters = _quantise_filters(table, taps, codes, output, weight_bits)

    channels = len(geometry.cfa.channels)
    share = np.full(channels, _LEVEL_TOTAL // channels)
    levels = [own.round((share / own.counts)[own.channels], share) for own in taps]
    edges = table.contexts.band_edges.astype(np.float64) * codes.span - codes.black_offset

    # Devices turn nothing: each orientation of a phase class, a phase variant, gets weights of its own.
    variants = list(dict.fromkeys(geometry.phase_symmetries))
    phase_classes = [phase_class for phase_class, _ in variants]
    starts = np.cumsum([0, *(len(filters.weights[phase_class]) for phase_class in phase_classes)])

    def unfold(by_phase_class: list[Array] | Array) -> list[Array]:
        return [
            by_phase_class[phase_class][..., np.argsort(dihedral_order(geometry.patch, symmetry))]
            for phase_class, symmetry in variants
        ]

    blocks = [np.argsort(dihedral_order(geometry.block, symmetry)) for _, symmetry in variants]
    integers = IntegerTable(
        geometry=geometry,
        input=input,
        output=output,
        weight_bits=weight_bits,
        phase_variants=np.array([variants.index(own) for own in geometry.phase_symmetries], np.int32),
        zero_point=codes.zero_point,
        saturated=math.ceil(SATURATED * codes.span - 1e-6) - codes.black_offset,
        tap_cases=np.array(unfold([table.contexts.cases[own.channels] for own in taps]), np.int16),
        level_weights=np.array(unfold(levels)),
        band_edges=np.ceil(edges * share.sum()).clip(-INT32_MAX, INT32_MAX).astype(np.int32),
        features=np.array(unfold(gate.features)),
        feature_bias=gate.bias[phase_classes],
        feature_shifts=gate.shifts,
        two_sided=gate.features.shape[1] - table.gate.one_sided,
        scores=gate.scores[phase_classes],
        noise_scores=gate.noise_scores[phase_classes],
        noise=gate.noise,
        noise_shift=gate.noise_shift,
        index=np.array([filters.index[own] + starts[n] for n, own in enumerate(phase_classes)], np.int32),
        weights=np.concatenate(
            [w[:, order] for w, order in zip(unfold(filters.weights), blocks, strict=True)]
        ),
        gains=filters.gains,
        biases=filters.biases,
        shift=filters.shift,
        smoothing=IntegerSmoothing.of(table.smoothing, output) if table.smoothing else None,
    )
    for name, bits in integers.headroom_bits().items():
        if bits < 0:
            remedy = "--no-smooth" if name == "smoothing" else "more noise"
            raise L3Error(f"the table's {name} could overflow 32 bits. Train it again with {remedy}.")
    return integers


def _check(table: Table, weight_bits: int) -> None:
    if weight_bits not in range(8, 17):
        raise L3Error(f"weights of {weight_bits} bits are not possible. Use 8 to 16.")
    if table.bias.shape[1] > MAX_OUTPUTS:
        raise L3Error(f"the table has {table.bias.shape[1]} outputs. Use at most {MAX_OUTPUTS}.")
    if not table.geometry.channel_masks.any(axis=1).all():
        raise L3Error("some patches miss a channel of the tile. Train with a larger patch.")
    gate = table.gate
    parts = table.filters, table.bias, table.contexts.band_edges, gate.features, gate.scores, gate.noise
    if not all(np.isfinite(part).all() for part in parts):
        raise L3Error("the table holds numbers that are not finite. Train it again.")


def _quantise_gate(table: Table, taps: list[_Taps], codes: _Codes) -> _Gate:
    features, scores = table.gate.features.astype(np.float64), table.gate.scores.astype(np.float64)

    # Each feature fills 16 bits at its worst case. Dark bands cannot reach that, and shift away less.
    # A learned gate on 8-bit codes does about as well with 8-bit weights, which VNNI takes twice as fast.
    in_bytes = codes.zero_point == 0 and len(table.contexts) == 1 and not table.gate.one_sided
    shift = 4 if in_bytes else (2 * codes.max_magnitude - 1).bit_length()
    # z lies within `half` of `middle`.
    half, middle = (codes.max_magnitude / 2,) * 2 if codes.zero_point == 0 else (codes.max_magnitude, 0)
    worst = np.abs(features).sum(axis=2) * half + np.abs(features.sum(axis=2) * (middle + codes.black_offset))
    limit = 125 if in_bytes else _ROOM * INT16_MAX
    need = np.maximum(worst / 2**shift / (_ROOM * INT16_MAX), np.abs(features).max(axis=2) / limit)
    scale = 1 / np.where(need > 0, need, 1)
    tops = np.append(table.contexts.band_edges, 1).astype(np.float64).clip(1e-9)
    extra = np.zeros(len(table.contexts), np.int32)
    extra[: len(tops)] = (-np.frexp(tops * _BAND_REACH)[1]).clip(0, min(_MAX_EXTRA_BITS, shift))

    # Scores per step of h, and the noise's part in the same unit, scaled together to fill 32 bits.
    slopes = scores[..., :-1] / scale[:, None] * (need > 0)[:, None]
    noise = table.gate.noise.astype(np.float64) * codes.span * 2.0 ** (extra - shift)
    noise_unit = max(noise.max(), 1e-30) / INT16_MAX
    offsets = scores[..., -1] * noise_unit
    totals = np.abs(slopes).sum(axis=2) + np.abs(offsets)
    largest = np.maximum(np.abs(slopes).max(axis=(1, 2), initial=1e-60), np.abs(offsets).max(axis=1))
    gain = _ROOM * INT16_MAX / np.maximum(totals.max(axis=1) / 2, largest)
    slopes, offsets = slopes * gain[:, None, None], offsets * gain[:, None]
    noise_shift = int(np.clip(np.frexp(INT16_MAX / max(np.abs(offsets).max(), 1e-9))[1] - 1, 0, 30))

    # A feature shrinks until its largest score is whole, so that a tree's small scores stay exact.
    peaks = np.abs(slopes).max(axis=1)
    shrink = np.where(peaks > 0, peaks / np.ceil(peaks).clip(1), 1)
    features *= (scale * shrink)[..., None]
    rounded = np.zeros(features.shape, np.int16)
    for phase_class, own in enumerate(taps):
        sums = own.sums(features[phase_class])
        totals = np.rint(np.cumsum(sums * (np.abs(sums) > 0.05), axis=-1))
        rounded[phase_class] = own.round(features[phase_class], np.diff(totals, axis=-1, prepend=0))
    return _Gate(
        features=rounded,
        bias=(rounded.sum(axis=2, dtype=np.int64) * codes.black_offset).astype(np.int32),
        shifts=shift - extra,
        scores=np.rint(slopes / shrink[:, None]).astype(np.int16),
        noise_scores=np.rint(offsets * 2**noise_shift).astype(np.int16),
        noise=np.rint(noise / noise_unit).astype(np.int32),
        noise_shift=noise_shift,
    )


def _quantise_filters(table: Table, taps: list[_Taps], codes: _Codes, output: Output, bits: int) -> _Filters:
    count, (contexts, outputs) = len(table.filters), table.bias.shape
    # A filter that serves two contexts is rounded once for each.
    uses = [
        np.unique(index + count * np.arange(contexts)[:, None], return_inverse=True) for index in table.index
    ]
    owners = [keys // count for keys, _ in uses]
    filters = [table.filters[keys % count] for keys, _ in uses]

    peaks, norms = np.zeros((2, contexts, outputs))
    for owner, weights in zip(owners, filters, strict=True):
        sizes = np.abs(weights)
        np.maximum.at(peaks, owner, sizes.max(axis=1).max(axis=2))
        np.maximum.at(norms, owner, sizes.sum(axis=3, dtype=np.float64).max(axis=1))
    sums = taps[0].sums(filters[0][np.searchsorted(owners[0], np.arange(contexts))])
    if output.space != "bayer":  # or else each pixel of a block has a colour, and so sums, of its own
        sums = sums.mean(axis=1, keepdims=True)
    for own, owner, weights in zip(taps, owners, filters, strict=True):
        if (np.abs(own.sums(weights) - sums[owner]) > 0.01 * norms[owner, None, :, None] + 1e-6).any():
            raise L3Error("the filters of one context differ in their tap sums. Train the table again.")

    limit = 2 ** (bits - 1) - 3  # rounding moves a weight by under 2
    per_code = output.scale / codes.span
    constant = (table.bias.astype(np.float64) + output.offset) * output.scale
    rounding = _GAIN_TRIALS[-1] * peaks / limit * (table.geometry.taps + 2 * sums.shape[3])
    pedestals = np.abs(sums.sum(axis=3) * codes.black_offset).max(axis=1)
    worst = per_code * ((norms + rounding) * codes.max_magnitude + pedestals)
    shift = min(math.frexp(_ROOM * INT32_MAX / max((worst + np.abs(constant)).max(), 1))[1] - 1, 24)
    if shift < 0:
        raise L3Error("the table's filters are too strong for 32 bits. Train it again with more noise.")

    # Of the gains that make the weights fit, take the one that rounds the tap sums, hence colours, least.
    unit = per_code * 2**shift
    trials = np.floor(np.ceil(peaks * unit / limit).clip(1)[..., None] * _GAIN_TRIALS)
    scaled = (sums * unit)[..., None, :] / trials[:, None, ..., None]
    best = (np.abs(scaled - np.rint(scaled)).sum(axis=4).max(axis=1) * trials).argmin(axis=2)
    gains = np.take_along_axis(trials, best[..., None], 2)
    whole = np.rint(sums * unit / gains[:, None])
    half = 1 << shift >> 1  # makes the final shift round to the nearest
    totals = whole[:, 0].sum(axis=2)
    biases = np.rint(constant * 2**shift) + totals * gains[..., 0] * codes.black_offset + half
    return _Filters(
        weights=[
            own.round(weights * (unit / gains)[owner, None], whole[owner])
            for own, owner, weights in zip(taps, owners, filters, strict=True)
        ],
        index=[inverse.reshape(contexts, -1) for _, inverse in uses],
        gains=gains[..., 0].astype(np.int32),
        biases=biases.astype(np.int32),
        shift=shift,
    )
