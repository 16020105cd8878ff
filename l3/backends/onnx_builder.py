"""Builds ONNX graphs from `mosaic` (H×W float32 codes, any size) to `image` (H×W×C float32)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partialmethod
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from l3.specs import Input

_IR_VERSION = 8


class Value:
    """A result in a graph. As float32, it takes the arithmetic of an array."""

    __array_ufunc__ = None

    def __init__(self, builder: "Builder", name: str) -> None:
        self.builder, self.name = builder, name

    def _with(self, operator: str, other: Any) -> Any:
        return getattr(self.builder, operator)(self, other if isinstance(other, Value) else np.float32(other))

    __add__, __sub__ = partialmethod(_with, "Add"), partialmethod(_with, "Sub")
    __mul__, __truediv__ = partialmethod(_with, "Mul"), partialmethod(_with, "Div")

    def __pow__(self, exponent: float) -> Any:
        return self.builder.Sqrt(self) if exponent == 0.5 else self._with("Pow", exponent)

    def __abs__(self) -> Any:
        return self.clip(min=self * -1)  # RKNN has no Abs

    def clip(self, min: Any = None, max: Any = None) -> Any:
        if isinstance(min, float | int) and isinstance(max, float | int):
            return self.builder.Clip(self, np.float32(min), np.float32(max))
        raised = self if min is None else self._with("Max", min)
        return raised if max is None else raised._with("Min", max)


class Builder:
    """`builder.Add(a, b)` adds a node and returns its `Value`.

    A list becomes an int64 constant, as shapes and axes must be, and a bare number an int32 one.
    """

    def __init__(self, numbers: Iterator[int]) -> None:
        self.nodes: list[Any] = []
        self.constants: list[TensorProto] = []
        self._numbers = numbers

    def __getattr__(self, operator: str) -> Any:
        def add(*inputs: Any, name: str | None = None, **attributes: Any) -> Value:
            name = name or f"{operator}_{next(self._numbers)}"
            self.nodes.append(helper.make_node(operator, [*map(self._name, inputs)], [name], **attributes))
            return Value(self, name)

        return add

    def _name(self, value: Any) -> str:
        if isinstance(value, str | Value):
            return value if isinstance(value, str) else value.name
        array = np.asarray(value, np.int64 if isinstance(value, list) else getattr(value, "dtype", np.int32))
        self.constants.append(numpy_helper.from_array(array, f"constant_{next(self._numbers)}"))
        return self.constants[-1].name

    def log2(self, value: Value) -> Any:
        return self.Log(value) * (1 / math.log(2))

    def exp2(self, value: Value) -> Any:
        return self.Exp(value * math.log(2))

    def int32(self, value: Any) -> Any:
        return self.Cast(value, to=TensorProto.INT32)

    def clip(self, value: str, low: int, high: int) -> Any:
        return self.Min(self.Max(value, low), high)

    def side(self, value: str, axis: int) -> Any:
        return self.int32(self.Gather(self.Shape(value), axis))

    def product(self, first: Any, second: Any) -> Any:
        """first × second >> 16, by way of 64 bits."""
        wide = [self.Cast(each, to=TensorProto.INT64) for each in (first, second)]
        return self.int32(self.floor_divide(self.Mul(*wide), np.int64(1 << 16)))

    def rounded(self, value: str, bits: int) -> Any:
        return self.floor_divide(self.Add(value, 1 << bits - 1), 1 << bits)

    def floor_divide(self, value: str, divisor: Any) -> Any:
        return self.Div(self.Sub(value, self.Mod(value, divisor)), divisor)

    def dot(self, rows: str, weights: Any) -> Any:
        """phases × blocks × n, by phases × m × n."""
        return self.MatMul(rows, self.int32(np.swapaxes(weights, 1, 2)))

    def inward(self, places: str, size: str, tile: int, mirror: bool = False) -> Any:
        """As `l3.cfa.inward`."""
        last, before = self.Sub(size, 1), self.Less(places, 0)
        beyond = self.Where(before, self.Neg(places), self.Sub(places, last))
        within = self.Mod(self.Neg(beyond), tile)
        if mirror:
            mirrored = self.Add(beyond, self.Mod(self.Mul(beyond, -2), tile))
            within = self.Where(self.Less(mirrored, size), mirrored, within)
        return self.Where(before, within, self.Where(self.Less(places, size), places, self.Sub(last, within)))

    def clipped_codes(self, input: Input) -> Any:
        ceilings = input.ceilings[input.cfa.indices(*input.cfa.shape)].astype(np.float32)
        for axis, tile in enumerate(input.cfa.shape):
            ceilings = self.Gather(
                ceilings, self.Mod(self.Range(0, self.side("mosaic", axis), 1), tile), axis=axis
            )
        return self.Min(self.Max(self.Round("mosaic"), np.float32(-input.margin)), ceilings)

    def model(
        self,
        title: str,
        inputs: Mapping[str, Sequence[Any]],
        outputs: Mapping[str, Sequence[Any]],
        opset: int = 13,
    ) -> bytes:
        """With float32 inputs and outputs of these shapes. TensorRT 8.4 knows the opsets up to 13."""
        ends = (
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name, shape in side.items()]
            for side in (inputs, outputs)
        )
        graph = helper.make_graph(self.nodes, title, next(ends), next(ends), self.constants)
        opsets = [helper.make_opsetid("", opset)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION, producer_name="l3")
        return bytes(model.SerializeToString())
