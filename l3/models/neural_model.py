"""The kind of model that is a neural filter."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from l3 import runtime
from l3.models.base import Model
from l3.models.file_format import restore_smoothing, stored_smoothing
from l3.neural.filter import Filter
from l3.neural.fixed_point import IntegerFilter
from l3.neural.layers import Layer
from l3.neural.quantise import quantise
from l3.raw import Raw
from l3.specs import Levels, Noise
from l3.util.arrays import Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NeuralModel(Model):
    """Gated linear filters, which run on the C runtime."""

    kind = "filter"
    takes_noise = True
    filter: Filter

    @classmethod
    def restore(cls, shared: dict[str, Any], shape: dict[str, Any], tensors: dict[str, Array]) -> NeuralModel:
        layers = tuple(
            Layer(
                name=own["name"],
                operation=own["operation"],
                sources=tuple((source, side) for source, side in own["sources"]),
                weights=tensors[f"{own['name']}.weights"],
                bias=tensors[f"{own['name']}.bias"],
                operand=own["operand"],
                peak=own["peak"],
            )
            for own in shape["layers"]
        )
        filter = Filter(
            shared["input"].cfa,
            layers,
            shape["least_noise"],
            restore_smoothing(tensors),
            tensors.get("root_matrix"),
            shape.get("wide") is True and "root_matrix" in tensors,
        )
        filter.check(len(shared["output"].channels))
        return cls(**shared, filter=filter)

    @cached_property
    def integers(self) -> IntegerFilter:
        """The filter as the runtime holds it."""
        return quantise(self.filter, self.input, self.output, self.noise)

    def render_floats(self, codes: Array) -> Array:
        """What the integers approximate, slowly, for codes that start on the tile."""
        return self.filter.render(self.input.normalise(codes), self.noise, self.input.span)

    def widened(self) -> Self:
        return self if self.filter.root_matrix is None or self.filter.wide else self._wide

    @cached_property
    def _wide(self) -> Self:
        return replace(self, filter=replace(self.filter, wide=True))

    def _with_noise(self, noise: Noise) -> Self:
        return replace(self, noise=noise)

    def header(self) -> dict[str, Any]:
        layers = [
            {
                "name": layer.name,
                "operation": layer.operation,
                "sources": [list(source) for source in layer.sources],
                "operand": layer.operand,
                "peak": layer.peak,
            }
            for layer in self.filter.layers
        ]
        return super().header() | {
            "filter": {"least_noise": self.filter.least_noise, "layers": layers, "wide": self.filter.wide}
        }

    def tensors(self) -> dict[str, Array]:
        tensors = stored_smoothing(self.filter.smoothing)
        if self.filter.root_matrix is not None:
            tensors["root_matrix"] = self.filter.root_matrix
        for layer in self.filter.layers:
            tensors |= {f"{layer.name}.weights": layer.weights, f"{layer.name}.bias": layer.bias}
        return tensors

    def _costs(self) -> dict[str, Any]:
        layers, smoothing = self.filter.layers, self.filter.smoothing
        return {
            "filter": {
                "layers": len(layers),
                "weights": sum(layer.weights.size for layer in layers),
                "patch": 2 + 4 * self.integers.reach,
                "smoothing_passes": smoothing.passes if smoothing else 0,
            },
            "multiply_adds_per_pixel": round(self.integers.multiply_adds_per_pixel),
        }

    def _render_mosaic(
        self,
        mosaic: Array | Raw,
        origin: tuple[int, int],
        dtype: str,
        threads: int | None,
        noise: Noise | None,
    ) -> Array:
        """A wide filter takes a frame's own codes, with no rounding to those of `input`."""
        if not (self.integers.is_wide and isinstance(mosaic, Raw)):
            return super()._render_mosaic(mosaic, origin, dtype, threads, noise)
        origin, black = mosaic._origin_in(self.input), float(mosaic.blacks.mean())
        mosaic.check_range(self.input.margin)
        whole = mosaic.codes.dtype.kind != "f" and (mosaic.blacks == int(black)).all()
        levels = Levels(int(black), int(mosaic.white_level), tuple(mosaic._gains(self.input).clip(max=256)))
        codes = mosaic.codes if whole else mosaic.linear()
        return runtime.render(
            self.integers, codes, origin=origin, dtype=dtype, threads=threads, noise=noise, levels=levels
        )

    def _render(
        self, codes: Array, origin: tuple[int, int], dtype: str, threads: int | None, noise: Noise | None
    ) -> Array:
        return runtime.render(self.integers, codes, origin=origin, dtype=dtype, threads=threads, noise=noise)
