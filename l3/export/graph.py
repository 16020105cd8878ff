"""A table as an ONNX graph in 32-bit integers, which gives the C runtime's bits."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from l3.integers import INT16_MAX, IntegerTable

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
        size = g.int32(g.Gather(shape, axis))
        places.append(g.Mod(g.Range(0, size, 1), tile))
        reach = np.arange(-geometry.border, period + geometry.border, dtype=np.int32)
        place = g.Add(g.Unsqueeze(g.Range(0, size, period), [1]), reach)
        beyond = g.Add(g.Sub(size, tile), g.Mod(g.Sub(place, size), tile))
        windows.append(
            g.Where(g.Less(place, 0), g.Mod(place, tile), g.Where(g.Less(place, size), place, beyond))
        )
    sites = integers.input.ceilings[geometry.cfa.indices(*geometry.cfa.shape)].astype(np.float32)
    ceilings = g.Gather(g.Gather(sites, places[0]), places[1], axis=1)
    clipped = g.Min(g.Max(g.Round("mosaic"), np.float32(-integers.input.margin)), ceilings)
    z = g.Sub(g.int32(clipped), integers.pivot)

    body = _Graph(numbers)
    _strip(body, integers, body.Gather(body.Gather(z, "rows"), windows[1], axis=1))
    rows = helper.make_tensor_value_info("rows", TensorProto.INT32, [None])
    strip = helper.make_tensor_value_info("strip", TensorProto.FLOAT, [None] * 3)
    scan = helper.make_graph(body.nodes, "period of rows", [rows], [strip], body.constants)
    strips = g.Scan(windows[0], body=scan, num_scan_inputs=1)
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


def _strip(g: _Graph, t: IntegerTable, windows: str) -> None:
    """From rows × periods × columns of z to `strip`, one period of rows of the image."""
    geometry, views, outputs = t.geometry, t.views, t.gains.shape[1]
    (period_y, period_x), block, side = geometry.period, geometry.block, np.arange(geometry.patch)
    pitch = period_x + 2 * geometry.border
    taps = np.array([((y + side[:, None]) * pitch + x + side).ravel() for y, x in geometry.corners])
    flat = g.Reshape(g.Transpose(windows, perm=[1, 0, 2]), [0, -1])
    z = g.Transpose(g.Gather(flat, taps, axis=1), perm=[1, 0, 2])  # phases × blocks × taps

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
