"""The kind of model that is a neural filter."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from l3 import runtime
from l3.backends import floats
from l3.backends.integers import IntegerFilter
from l3.backends.quantise import quantise
from l3.cfa import CFA
from l3.graph import stored
from l3.graph.check import check
from l3.graph.nodes import WIDE_CURVE, Graph
from l3.graph.operations import NARROW_BITS
from l3.levelling import gains_for, origin_in
from l3.models.base import Model, Request
from l3.models.file_format import restore_smoothing
from l3.plots.graph import sheets
from l3.plots.sheets import Sheet
from l3.raw import Raw
from l3.runtime.history import History
from l3.specs import LINEAR_SRGB, Levels, Noise
from l3.util.arrays import Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NeuralModel(Model):
    """Gated linear filters, which run on the C runtime."""

    kind = "filter"
    takes_noise = True
    graph: Graph

    @classmethod
    def restore(cls, shared: dict[str, Any], shape: dict[str, Any], tensors: dict[str, Array]) -> NeuralModel:
        if "nodes" in shape:
            graph = stored.restore(shape, tensors, shared["input"])
        else:
            graph = stored.from_format_2(shape, tensors, shared["input"], restore_smoothing(tensors))
        check(graph, len(shared["output"].channels))
        return cls(**shared, graph=graph)

    @cached_property
    def integers(self) -> IntegerFilter:
        """The filter as the runtime holds it."""
        return quantise(self.graph, self.input, self.output, self.noise)

    def render_floats(self, codes: Array) -> Array:
        """What the integers approximate, slowly, for codes that start on the tile."""
        return floats.render(self.graph, self.input.normalise(codes), self.noise)

    def widened(self) -> Self:
        return self._wide if self.graph.root_bits == NARROW_BITS else self

    @cached_property
    def _wide(self) -> Self:
        return replace(
            self, graph=self.graph.with_node(replace(self.graph.nodes["curve"], settings=WIDE_CURVE))
        )

    def remembering(self) -> Self:
        if not self.graph.is_temporal:
            return self
        model = replace(self, history=History())
        vars(model)["integers"] = self.integers
        return model

    @property
    def neural_filter(self) -> NeuralModel:
        return self

    def _with_noise(self, noise: Noise) -> Self:
        return replace(self, noise=noise)

    def _sheets(self, view: str, mosaic: Array, noise: Noise) -> list[Sheet]:
        return sheets(self.graph, self.output, noise, view, mosaic)

    def header(self) -> dict[str, Any]:
        return super().header() | {"filter": stored.describe(self.graph)}

    def tensors(self) -> dict[str, Array]:
        return stored.arrays_of(self.graph)

    def _costs(self) -> dict[str, Any]:
        graph = self.graph
        return {
            "filter": {
                "layers": len(graph.layers),
                "weights": sum(layer.weights.size for layer in graph.layers),
                "patch": 2 + 4 * graph.reach,
                "smoothing_passes": graph.smoothing.passes if graph.smoothing else 0,
                "temporal": graph.is_temporal,
                "root_bits": graph.root_bits,
            },
            "multiply_adds_per_pixel": round(self.integers.multiply_adds_per_pixel),
        }

    def _render_mosaic(self, mosaic: Array | Raw, origin: tuple[int, int], request: Request) -> Array:
        """A wide filter takes a frame's own codes, with no rounding to those of `input`."""
        if not (self.integers.is_wide and isinstance(mosaic, Raw)):
            return super()._render_mosaic(mosaic, origin, request)
        origin, black = origin_in(mosaic, self.input), float(mosaic.blacks.mean())
        mosaic.check_range(self.input.margin)
        whole = mosaic.codes.dtype.kind != "f" and (mosaic.blacks == int(black)).all()
        levels = Levels(
            int(black), int(mosaic.white_level), tuple(gains_for(mosaic, self.input).clip(max=256))
        )
        codes = mosaic.codes if whole else mosaic.linear()
        return runtime.render(
            self.integers, codes, origin=origin, levels=levels, history=self.history, **vars(request)
        )


def monochrome(bayer: NeuralModel, cfa: CFA) -> NeuralModel:
    """A Bayer filter that gives grey for a sensor without colours. Each pixel keeps its own site's result."""
    graph, image = replace(bayer.graph, cfa=cfa), bayer.graph.layers[-1]
    rows = np.tile(4 * bayer.input.cfa.indices(2, 2).ravel() + np.arange(4), 3)
    kernels, bias = tuple(kernel[:, rows] for kernel in image.kernels), image.arrays["bias"][rows]
    graph = graph.with_node(replace(image, kernels=kernels, arrays={"bias": bias}))
    graph = graph.with_node(replace(graph.nodes["colour"], arrays={"matrix": np.full((3, 3), 1 / 3)}))
    return replace(
        bayer, graph=graph, input=replace(bayer.input, cfa=cfa, neutral=(1.0,)), output=LINEAR_SRGB
    )
