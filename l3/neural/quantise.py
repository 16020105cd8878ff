"""From a neural filter's floating-point layers to integers that cannot overflow."""

import math
from dataclasses import dataclass, replace

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error
from l3.neural.filter import Filter
from l3.neural.fixed_point import DEVIATION_WHITE, MAX_ACTIVATION, IntegerFilter, IntegerLayer, root_factor
from l3.neural.layers import GATE_PEAK, HIDDEN_PEAK, MOSAIC, Layer, channel_masks
from l3.neural.wide_input import WIDE_WHITE
from l3.specs import Input, Noise, Output
from l3.table.fixed_point import INT16_MAX, INT32_MAX
from l3.table.fixed_point_smoothing import IntegerSmoothing
from l3.util.arrays import Array

_MAX_SHIFT, _MAX_LEFT_SHIFT = 30, 8
_SAME_SUM = 2e-5  # sums of float32 weights that were meant to be equal differ by less
_REMEDY = "Train it again, with another --seed."


@dataclass(frozen=True)
class _Scale:
    """value = integer × unit + zero, and the integer is at most `largest` in size."""

    unit: float
    largest: int
    zero: float = 0.0
    width: int = 1


def quantise(filter: Filter, input: Input, output: Output, noise: Noise) -> IntegerFilter:
    """Every output of every layer gets the finest weights at which no input can overflow its sum."""
    top = int(input.ceilings.max())
    pivot = (top - input.margin + 1) // 2
    scales = {MOSAIC: _Scale(1 / input.span, pivot + input.margin, (pivot - input.black_level) / input.span)}
    filtered, root_matrix = output, None
    if filter.wide and filter.root_matrix is not None:
        # A root is rounded down, and its result has one bit more. Squares have 8 bits more than an output.
        white, pivot = math.sqrt(WIDE_WHITE), 1 << 14
        scales[MOSAIC] = _Scale(1 / white, pivot, (pivot + 0.5) / white)
        filtered = replace(output, scale=2 * white, offset=0)
        factors = np.column_stack([filter.root_matrix, np.full(len(output.channels), 256 * output.offset)])
        root_matrix = np.rint(factors * output.scale).clip(-INT32_MAX, INT32_MAX).astype(np.int64)
    elif input.white_level > 65535:
        raise L3Error(
            "only a neural filter on square roots takes codes of more than 16 bits. Use fewer bits."
        )
    elif filter.root_matrix is not None:
        # A root is rounded down, and its result has 4 bits more. Its square then has white near 2^16.
        white = math.sqrt(root_factor(input.span) * input.span)
        scales[MOSAIC], filtered = (
            _Scale(1 / white, 1 << 12, 0.5 / white),
            replace(output, scale=16 * white, offset=0),
        )
        factors = filter.root_matrix.astype(np.float64) * output.scale * 2**23 / white**2
        constants = np.full(
            len(factors), output.offset * output.scale + len(factors) / 2
        )  # each term is rounded down
        root_matrix = np.rint(np.column_stack([factors, constants]).clip(-INT32_MAX, INT32_MAX)).astype(
            np.int64
        )
    layers = []
    for layer in filter.layers:
        other = scales.get(layer.operand or MOSAIC, scales[MOSAIC])
        summed = {
            "linear": _Scale(layer.peak / 2**15, 2**15),
            "noise": _Scale(1 / DEVIATION_WHITE, 0),
            "log": _Scale(1 / 16, MAX_ACTIVATION, -1),
            "hidden": _Scale(HIDDEN_PEAK / MAX_ACTIVATION, MAX_ACTIVATION),
            "gate": _Scale(GATE_PEAK / 2**15, 2**15),
            "output": _Scale(1 / filtered.scale, 0, -filtered.offset),
        }[layer.operation]
        unit = other.unit * GATE_PEAK if layer.operation == "gate" else summed.unit
        scales[layer.name] = _Scale(unit, summed.largest, summed.zero, layer.width)
        layers.append(
            _logarithm(layer, scales) if layer.operation == "log" else _sum(layer, scales, summed, input.cfa)
        )
    smoothing = IntegerSmoothing.of(filter.smoothing, filtered) if filter.smoothing else None
    integers = IntegerFilter(
        input, output, noise, filter.least_noise, pivot, tuple(layers), smoothing, root_matrix, filter.wide
    )
    if min(integers.headroom_bits().values(), default=0) < 0:
        raise L3Error(f"the filter's smoothing or matrix does not fit 32 bits. {_REMEDY}")
    return integers


def _logarithm(layer: Layer, scales: dict[str, _Scale]) -> IntegerLayer:
    """Its shift brings the input to the unit of the noise."""
    shift = round(math.log2(scales[layer.sources[0][0]].unit * DEVIATION_WHITE))
    if not 0 <= shift <= _MAX_LEFT_SHIFT:
        raise L3Error(f"the input of the filter's layer {layer.name!r} is out of range. {_REMEDY}")
    return _integer(layer, layer.weights, np.zeros((1, layer.width)), np.full(layer.width, shift), 0)


def _sum(layer: Layer, scales: dict[str, _Scale], result: _Scale, cfa: CFA) -> IntegerLayer:
    counts = [side**2 * scales[source].width for source, side in layer.sources]
    units, largest, zeros = (
        np.repeat([getattr(scales[source], key) for source, _ in layer.sources], counts)
        for key in ("unit", "largest", "zero")
    )
    floats, left = layer.weights.astype(np.float64), layer.operation == "gate"
    exact = floats * units / result.unit
    limit = (127 if layer.operation in ("hidden", "gate") else INT16_MAX) - 1
    constant = np.abs(layer.bias - result.zero) + np.abs(floats) @ np.abs(zeros)

    # Rounding moves a weight by under 1, and the constant with it.
    room = INT32_MAX - 2 * (largest.sum() + np.abs(zeros / units).sum() + 1)
    bounds = (np.abs(exact) @ largest + constant / result.unit + 1).max(0)
    factors = np.minimum(room / bounds, limit / np.abs(exact).max((0, 2), initial=1e-9))
    if layer.operation == "output":  # a block's pixels must round alike, or a flat field shows a grid
        factors = factors.reshape(-1, 4).min(1).repeat(4)
    shifts = np.floor(np.log2(factors.clip(1e-9))).astype(int).clip(max=0 if left else _MAX_SHIFT)

    weights = _rounded(exact * 2.0 ** shifts[:, None], floats, layer, counts, cfa)
    bias = (layer.bias - result.zero) / result.unit * 2.0**shifts + weights @ (zeros / units)
    bias = np.rint(bias) + (0 if left else (1 << shifts.clip(0)) // 2)
    sums = (np.abs(weights) @ largest + np.abs(bias)) * (2.0**-shifts if left else 1)
    if shifts.min() < (-_MAX_LEFT_SHIFT if left else 0) or sums.max() > INT32_MAX:
        raise L3Error(
            f"the weights of the filter's layer {layer.name!r} are too large for integers. {_REMEDY}"
        )
    return _integer(layer, weights, bias, np.abs(shifts), int(sums.max()))


def _rounded(exact: Array, floats: Array, layer: Layer, counts: list[int], cfa: CFA) -> Array:
    """The nearest integers, except that each channel's taps keep their sum: then flat fields stay flat."""
    weights = np.rint(exact)
    for (source, side), end, count in zip(layer.sources, np.cumsum(counts), counts, strict=True):
        if source != MOSAIC or len(weights) != len(masks := channel_masks(cfa, side)):
            continue
        own, taps = exact[..., end - count : end], floats[..., end - count : end]
        factors = np.abs(own).sum((0, 2)) / np.abs(taps).sum((0, 2)).clip(1e-300)
        totals = np.rint(_merged(taps @ masks.swapaxes(1, 2)) * factors[:, None])
        rounded = np.floor(own)
        for channel, mask in enumerate(masks.swapaxes(0, 1)[:, :, None]):
            missing = totals[..., channel] - (rounded * mask).sum(2)
            ranks = np.where(mask > 0, np.floor(own) - own, 1).argsort(2, kind="stable").argsort(2)
            rounded += mask * (ranks < missing[..., None])
        weights[..., end - count : end] = rounded
    return np.asarray(weights)


def _merged(sums: Array) -> Array:
    """Gives sums that differ only by rounding one value."""
    values, places = np.unique(sums, return_inverse=True)
    firsts = np.diff(values, prepend=-np.inf) > _SAME_SUM
    return np.asarray(values[firsts][firsts.cumsum() - 1][places])


def _integer(layer: Layer, weights: Array, bias: Array, shifts: Array, largest_sum: int) -> IntegerLayer:
    return IntegerLayer(
        layer.name,
        layer.operation,
        layer.sources,
        weights.astype(np.int64),
        bias.astype(np.int64),
        layer.operand,
        layer.peak,
        shifts=shifts,
        largest_sum=largest_sum,
    )
