"""From a graph's floating-point weights to integers that cannot overflow."""

import math
from dataclasses import replace

import numpy as np

from l3.backends.integer_smoothing import IntegerSmoothing
from l3.backends.integers import UNITS, IntegerFilter, Unit, root_factor
from l3.backends.samples import INT16_MAX, INT32_MAX
from l3.backends.wide_input import WIDE_WHITE
from l3.errors import L3Error
from l3.graph.nodes import MOSAIC, Graph, Node, channel_masks
from l3.graph.operations import GATE_PEAK, WIDE_BITS
from l3.specs import Input, Noise, Output
from l3.util.arrays import Array

MAX_BYTE_WEIGHT = 126
_MAX_SHIFT, _MAX_LEFT_SHIFT = 30, 8
_SAME_SUM = 2e-5  # sums of float32 weights that were meant to be equal differ by less
_REMEDY = "Train it again, with another --seed."


def quantise(graph: Graph, input: Input, output: Output, noise: Noise) -> IntegerFilter:
    """Every output of every layer gets the finest weights at which no input can overflow its sum."""
    pivot, pixels, filtered, matrix = _around_layers(graph, input, output)
    units, largest_sums, nodes = {MOSAIC: pixels, "root": pixels}, {}, dict(graph.nodes)
    units |= {node.name: UNITS[node.operation](node) for node in graph.given}
    for layer in graph.layers:
        is_output = layer.operation == "output"
        unit = Unit(1 / filtered.scale, 0, -filtered.offset) if is_output else UNITS[layer.operation](layer)
        if layer.declared.sums:
            nodes[layer.name], largest_sums[layer.name] = _sum(graph, layer, units, unit)
        else:
            nodes[layer.name] = _aligned(layer, units)
        if layer.operation == "gate":
            unit = unit._replace(size=units[str(layer.operand)].size * GATE_PEAK)
        units[layer.name] = unit
    smoothing = IntegerSmoothing.of(graph.smoothing, filtered) if graph.smoothing else None
    largest_sums["smoothing"] = max(smoothing.bounds()) if smoothing else 0
    largest_sums["squares"] = int((np.abs(matrix) @ [*[2] * len(matrix), 1] + 8).max(initial=0))
    if max(largest_sums.values()) > INT32_MAX:
        raise L3Error(f"the filter's smoothing or matrix does not fit 32 bits. {_REMEDY}")
    return IntegerFilter(
        input, output, noise, replace(graph, nodes=nodes), pivot, units, largest_sums, smoothing, matrix
    )


def _around_layers(graph: Graph, input: Input, output: Output) -> tuple[int, Unit, Output, Array]:
    """The pivot, the units of what the layers read and give, and the matrix. Roots are rounded down."""
    pivot = (int(input.ceilings.max()) - input.margin + 1) // 2
    if input.white_level > 65535 and graph.root_bits != WIDE_BITS:
        raise L3Error(
            "only a neural filter on square roots takes codes of more than 16 bits. Use fewer bits."
        )
    if not graph.root_bits:
        pixels = Unit(1 / input.span, pivot + input.margin, (pivot - input.black_level) / input.span)
        return pivot, pixels, output, np.zeros((0, 1), np.int64)
    factors = graph.nodes["colour"].arrays["matrix"].astype(np.float64) * output.scale
    if graph.root_bits == WIDE_BITS:  # a result has one bit more, and a square 8 more than an output
        white, pivot, constant = math.sqrt(WIDE_WHITE), 1 << 14, 256 * output.offset * output.scale
        pixels, scale = Unit(1 / white, pivot, (pivot + 0.5) / white), 2 * white
    else:  # a result has 4 bits more, so its square has white near 2^16
        white = math.sqrt(root_factor(input.span) * input.span)
        constant = output.offset * output.scale + len(factors) / 2  # each term is rounded down
        pixels, scale, factors = Unit(1 / white, 1 << 12, 0.5 / white), 16 * white, factors * 2**23 / white**2
    matrix = np.column_stack([factors, np.full(len(factors), constant)]).clip(-INT32_MAX, INT32_MAX)
    return pivot, pixels, replace(output, scale=scale, offset=0), np.rint(matrix).astype(np.int64)


def _aligned(layer: Node, units: dict[str, Unit]) -> Node:
    """A pointwise layer's shift brings its source to the unit of its operand."""
    source = units[layer.sources[0][0]]
    shift = round(math.log2(source.size / units.get(layer.operand or "", source).size))
    if not 0 <= shift <= _MAX_LEFT_SHIFT:
        raise L3Error(f"the input of the filter's layer {layer.name!r} is out of range. {_REMEDY}")
    return replace(
        layer, arrays={"bias": np.zeros((1, layer.width), int), "shifts": np.full(layer.width, shift)}
    )


def _sum(graph: Graph, layer: Node, known: dict[str, Unit], result: Unit) -> tuple[Node, int]:
    """The layer in integers, and the largest sum that it can reach."""
    counts, float_bias = [kernel.shape[2] for kernel in layer.kernels], layer.arrays["bias"]
    by_source = np.reshape([known[name] for name, _ in layer.sources], (-1, 3))
    units, largest, zeros = np.repeat(by_source, counts, 0).T
    floats, left = layer.weights.astype(np.float64), layer.operation == "gate"
    exact = floats * units / result.size
    limit = MAX_BYTE_WEIGHT if "activation" in layer.declared.reads else INT16_MAX - 1
    constant = np.abs(float_bias - result.zero) + np.abs(floats) @ np.abs(zeros)

    # Rounding moves a weight by under 1, and the constant with it.
    room = INT32_MAX - 2 * (largest.sum() + np.abs(zeros / units).sum() + 1)
    bounds = (np.abs(exact) @ largest + constant / result.size + 1).max(0)
    factors = np.minimum(room / bounds, limit / np.abs(exact).max((0, 2), initial=1e-9))
    if layer.operation == "output":  # a block's pixels must round alike, or a flat field shows a grid
        factors = factors.reshape(-1, 4).min(1).repeat(4)
    shifts = np.floor(np.log2(factors.clip(1e-9))).astype(int).clip(max=0 if left else _MAX_SHIFT)

    weights = _rounded(exact * 2.0 ** shifts[:, None], floats, layer, counts, graph)
    bias = (float_bias - result.zero) / result.size * 2.0**shifts + weights @ (zeros / units)
    bias = np.rint(bias) + (0 if left else (1 << shifts.clip(0)) // 2)
    sums = (np.abs(weights) @ largest + np.abs(bias)) * (2.0**-shifts if left else 1)
    if shifts.min() < (-_MAX_LEFT_SHIFT if left else 0) or sums.max() > INT32_MAX:
        raise L3Error(
            f"the weights of the filter's layer {layer.name!r} are too large for integers. {_REMEDY}"
        )
    kernels = tuple(np.split(weights.astype(np.int64), np.cumsum(counts, dtype=int), 2)[:-1])
    arrays = {"bias": bias.astype(np.int64), "shifts": np.abs(shifts)}
    return replace(layer, kernels=kernels, arrays=arrays), int(sums.max())


def _rounded(exact: Array, floats: Array, layer: Node, counts: list[int], graph: Graph) -> Array:
    """The nearest integers, except that each channel's taps keep their sum: then flat fields stay flat."""
    weights = np.rint(exact)
    for (source, side), end, count in zip(layer.sources, np.cumsum(counts), counts, strict=True):
        if graph.kind(source) != "pixels" or len(weights) != len(masks := channel_masks(graph.cfa, side)):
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
