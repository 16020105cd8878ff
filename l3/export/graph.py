"""A table as an ONNX graph in 32-bit integers, which gives the C runtime's bits."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from l3.integers import INT16_MAX, IntegerTable
from l3.surround import KEPT_STRIDES, STRIDES

_OPSET, _IR_VERSION = 17, 8


class _Graph:
    """`graph.Add(a, b)` adds a node and returns the name of its result.

    A list becomes an int64 constant, as shapes and axes must be, and a bare number an int32 one.
    """

    def __init__(self, numbers: Iterator[int]) -> None:
        self.nodes: list[Any] = []
        self.constants: list[TensorProto] = []
        self._numbers = numbers

    def __getattr__(self, operator: str) -> Any:
        def add(*inputs: Any, name: str | None = None, **attributes: Any) -> str:
            name = name or f"{operator}_{next(self._numbers)}"
            self.nodes.append(helper.make_node(operator, [*map(self._name, inputs)], [name], **attributes))
            return name

        return add

    def _name(self, value: Any) -> str:
        if isinstance(value, str):
            return value
        array = np.asarray(value, np.int64 if isinstance(value, list) else getattr(value, "dtype", np.int32))
        self.constants.append(numpy_helper.from_array(array, f"constant_{next(self._numbers)}"))
        return self.constants[-1].name

    def int32(self, value: Any) -> Any:
        return self.Cast(value, to=TensorProto.INT32)

    def floor_divide(self, value: str, divisor: Any) -> Any:
        return self.Div(self.Sub(value, self.Mod(value, divisor)), divisor)

    def side(self, value: str, axis: int) -> Any:
        return self.int32(self.Gather(self.Shape(value), axis))

    def inward(self, place: str, size: str, tile: int) -> Any:
        """As `l3.cfa.inward`."""
        beyond = self.Add(self.Sub(size, tile), self.Mod(self.Sub(place, size), tile))
        inside = self.Where(self.Less(place, size), place, beyond)
        return self.Where(self.Less(place, 0), self.Mod(place, tile), inside)

    def dot(self, rows: str, weights: Any) -> Any:
        """phases × blocks × n, by phases × m × n."""
        return self.MatMul(rows, self.int32(np.swapaxes(weights, 1, 2)))


def to_onnx(integers: IntegerTable) -> bytes:
    """A graph from `mosaic` (H×W float32 codes, any size) to `image` (H×W×C float32).

    It scans the frame one period of rows at a time, so that the gathered filters take little memory.
    """
    g, geometry, output = _Graph(numbers := itertools.count()), integers.geometry, integers.output
    shape = g.Shape("mosaic")
    places, windows = [], []
    for axis, (tile, period) in enumerate(zip(geometry.cfa.shape, geometry.period, strict=True)):
        size = g.side("mosaic", axis)
        places.append(g.Mod(g.Range(0, size, 1), tile))
        reach = np.arange(-geometry.border, period + geometry.border, dtype=np.int32)
        place = g.Add(g.Unsqueeze(g.Range(0, size, period), [1]), reach)
        windows.append(g.inward(place, size, tile))
    sites = integers.input.ceilings[geometry.cfa.indices(*geometry.cfa.shape)].astype(np.float32)
    ceilings = g.Gather(g.Gather(sites, places[0]), places[1], axis=1)
    clipped = g.Min(g.Max(g.Round("mosaic"), np.float32(-integers.input.margin)), ceilings)
    z = g.Mul(g.Sub(g.int32(clipped), integers.pivot), 1 << integers.fraction_bits)

    body = _Graph(numbers)
    _strip(body, integers, body.Gather(body.Gather(z, "rows"), windows[1], axis=1))
    scanned, slices = [windows[0]], [helper.make_tensor_value_info("rows", TensorProto.INT32, [None])]
    if geometry.surround:
        scanned.append(_surround(g, integers, z))
        slices.append(helper.make_tensor_value_info("surround", TensorProto.INT32, [None] * 2))
    strip = helper.make_tensor_value_info("strip", TensorProto.FLOAT, [None] * 3)
    scan = helper.make_graph(body.nodes, "period of rows", slices, [strip], body.constants)
    strips = g.Scan(*scanned, body=scan, num_scan_inputs=len(scanned))
    whole = g.Reshape(strips, g.Concat([-1], g.Shape(strips, start=2), axis=0))
    g.Slice(whole, [0, 0], shape, name="image")

    mosaic = helper.make_tensor_value_info("mosaic", TensorProto.FLOAT, ["height", "width"])
    image = helper.make_tensor_value_info(
        "image", TensorProto.FLOAT, ["height", "width", len(output.channels)]
    )
    graph = helper.make_graph(g.nodes, "l3 table", [mosaic], [image], g.constants)
    opsets = [helper.make_opsetid("", _OPSET)]
    model = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION, producer_name="l3")
    return bytes(model.SerializeToString())


def _surround(g: _Graph, t: IntegerTable, z: str) -> Any:
    """From H×W z to the surround of each period: rows × columns × taps."""
    geometry, (height, width), cells_of_periods = t.geometry, t.geometry.cell, []
    for axis, (tile, period, cell) in enumerate(
        zip(geometry.cfa.shape, geometry.period, geometry.cell, strict=True)
    ):
        size = g.side("mosaic", axis)
        cells_of_periods.append(g.Div(g.Range(0, size, period), cell))
        place = g.Add(g.Unsqueeze(g.Range(0, size, cell), [1]), np.arange(cell, dtype=np.int32))
        z = g.Gather(z, g.inward(place, size, tile), axis=2 * axis)
    sites = np.eye(len(geometry.cfa.channels), dtype=np.int32)[geometry.cfa.indices(height, width).ravel()]
    counts = sites.sum(axis=0, dtype=np.int32)
    sums = g.MatMul(g.Reshape(g.Transpose(z, perm=[0, 2, 1, 3]), [0, 0, -1]), sites)
    means, kept = g.floor_divide(g.Add(sums, counts // 2), counts), []
    for stride in STRIDES:
        for _ in ("across", "down"):
            means = _exchange(g, t, g.Transpose(means, perm=[1, 0, 2]), stride)
        if stride in KEPT_STRIDES:
            kept.append(means)
    return g.Gather(g.Gather(g.Concat(*kept, axis=2), cells_of_periods[0]), cells_of_periods[1], axis=1)


def _exchange(g: _Graph, t: IntegerTable, means: str, stride: int) -> Any:
    """One pass along the first axis. A cell with no partner is paired with itself."""
    size = g.side(means, 0)
    own, ahead = g.Range(0, size, 1), g.Range(stride, g.Add(size, stride), 1)
    partners = g.Where(g.Less(ahead, size), ahead, own)
    levels, differences = g.ReduceSum(g.Sub(means, t.black_z), [2]), g.Sub(g.Gather(means, partners), means)
    limits = g.Add(g.Div(g.Max(g.Min(levels, g.Gather(levels, partners)), 0), 4), t.tolerance // stride)
    alike = g.int32(g.LessOrEqual(g.ReduceSum(g.Abs(differences), [2]), limits))
    quarters = g.Mul(g.floor_divide(g.Add(differences, 2), 4), alike)
    return g.Sub(g.Add(means, quarters), g.Gather(g.Pad(quarters, [stride, 0, 0, 0, 0, 0]), own))


def _strip(g: _Graph, t: IntegerTable, windows: str) -> None:
    """From rows × periods × columns of z to `strip`, one period of rows of the image."""
    geometry, views, outputs = t.geometry, t.views, t.gains.shape[1]
    (period_y, period_x), block, side = geometry.period, geometry.block, np.arange(geometry.patch)
    pitch = period_x + 2 * geometry.border
    taps = np.array([((y + side[:, None]) * pitch + x + side).ravel() for y, x in geometry.corners])
    flat = g.Reshape(g.Transpose(windows, perm=[1, 0, 2]), [0, -1])
    z = g.Transpose(g.Gather(flat, taps, axis=1), perm=[1, 0, 2])  # phases × blocks × taps
    if geometry.surround:
        z = g.Concat(z, g.Expand("surround", [len(views), 1, 1]), axis=2)

    cases = g.Mul(g.int32(g.GreaterOrEqual(z, t.saturated)), t.tap_cases[views, None].astype(np.int32))
    context = g.Mul(g.ReduceMax(cases, axes=[2], keepdims=0), t.bands)
    if t.bands > 1:
        reached = g.GreaterOrEqual(g.dot(z, t.level_weights[views, None]), t.band_edges)
        context = g.Add(context, g.ReduceSum(g.int32(reached), [2], keepdims=0))

    _, contexts, classes = t.index.shape
    place = g.Mul(g.Add(context, views[:, None] * contexts), classes)
    if classes > 1:
        noise = t.noise[None, :, None] * t.noise_scores[:, None].astype(np.int32) >> t.noise_shift
        scores = g.Gather(noise.reshape(-1, classes), g.Div(place, classes))
        if t.features.size:
            responses = g.Add(g.dot(z, t.features[views]), t.feature_bias[views, None])
            mirror = -(np.arange(t.features.shape[1]) < t.two_sided).astype(np.int32)
            step = g.Gather((1 << t.feature_shifts[:, None]).astype(np.int32), context)
            h = g.Div(g.Add(g.Max(responses, g.Mul(responses, mirror)), g.Div(step, 2)), step)
            scores = g.Add(scores, g.dot(g.Min(h, INT16_MAX), t.scores[views]))
        place = g.Add(place, g.int32(g.ArgMax(scores, axis=2, keepdims=0)))

    stored = t.weights.reshape(len(t.weights), -1, geometry.taps).astype("i1" if t.weight_bits == 8 else "i2")
    weights = g.int32(g.Gather(stored, g.Gather(t.index.ravel(), place)))
    sums = g.Reshape(g.MatMul(weights, g.Unsqueeze(z, [3])), [0, 0, block * block, outputs])
    scaled = g.Add(g.Mul(sums, g.Gather(t.gains[:, None], context)), g.Gather(t.biases[:, None], context))
    results = g.Cast(g.floor_divide(scaled, 1 << t.shift), to=TensorProto.FLOAT)
    values = g.Sub(g.Div(results, np.float32(t.output.scale)), np.float32(t.output.offset))
    blocks = g.Reshape(values, [period_y // block, period_x // block, -1, block, block, outputs])
    g.Reshape(g.Transpose(blocks, perm=[0, 3, 2, 1, 4, 5]), [period_y, -1, outputs], name="strip")
