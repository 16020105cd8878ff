"""The kind of model that is a table."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from l3.models.base import Model, prepare_mosaic
from l3.models.file_format import restore_smoothing, stored_smoothing
from l3.plots.sheets import Sheet
from l3.plots.table import sheets
from l3.raw import Raw
from l3.specs import Noise
from l3.table.fixed_point import IntegerTable
from l3.table.geometry import Geometry
from l3.table.table import Contexts, Gate, Table
from l3.util.arrays import Array

_GEOMETRY = "patch", "block", "symmetric"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TableModel(Model):
    """Clustered linear filters, which run on the C runtime."""

    kind = "table"
    table: Table

    @classmethod
    def restore(cls, shared: dict[str, Any], shape: dict[str, Any], tensors: dict[str, Array]) -> TableModel:
        geometry = Geometry(shared["input"].cfa, **{key: shape[key] for key in _GEOMETRY})
        contexts = Contexts(tensors["band_edges"], tensors["cases"])
        gate = Gate(tensors["features"], tensors["scores"], tensors["noise"], shape["one_sided"])
        smoothing = restore_smoothing(tensors)
        table = Table(
            geometry, contexts, gate, tensors["index"], tensors["filters"], tensors["bias"], smoothing
        )
        table.check(len(shared["output"].channels))
        return cls(**shared, table=table)

    @cached_property
    def integers(self) -> IntegerTable:
        """The table as the runtime holds it."""
        from l3.table.quantise import quantise

        return quantise(self.table, self.input, self.output)

    @property
    def classifier(self) -> TableModel:
        return self

    def render_floats(self, codes: Array) -> Array:
        return self.table.render(self.input.normalise(codes))

    def classes(self, mosaic: Array | Raw) -> Array:
        """The context and the structure class of each pixel: H×W×2."""
        codes, origin = prepare_mosaic(self.input, mosaic, (0, 0))
        aligned = self.input.cfa.pad(codes, (origin[0], 0), (origin[1], 0))
        return self.table.classes(self.input.normalise(aligned))[origin[0] :, origin[1] :]

    def _sheets(self, view: str, mosaic: Array, noise: Noise) -> list[Sheet]:
        return sheets(self.table, self.output, view, mosaic)

    def header(self) -> dict[str, Any]:
        shape = {key: getattr(self.table.geometry, key) for key in _GEOMETRY}
        return super().header() | {"table": shape | {"one_sided": self.table.gate.one_sided}}

    def tensors(self) -> dict[str, Array]:
        table, gate = self.table, self.table.gate
        return stored_smoothing(table.smoothing) | {
            "band_edges": table.contexts.band_edges,
            "cases": table.contexts.cases,
            "features": gate.features,
            "scores": gate.scores,
            "noise": gate.noise,
            "index": table.index,
            "filters": table.filters,
            "bias": table.bias,
        }

    def _costs(self) -> dict[str, Any]:
        table, geometry = self.table, self.table.geometry
        return {
            "table": {
                "patch": geometry.patch,
                "block": geometry.block,
                "level_bands": table.contexts.bands,
                "saturation_cases": len(table.contexts) // table.contexts.bands,
                "features": table.gate.features.shape[1],
                "classes": table.gate.classes,
                "filters": len(table.filters),
                "smoothing_passes": table.smoothing.passes if table.smoothing else 0,
            },
            "multiply_adds_per_pixel": round(self.integers.multiply_adds_per_pixel),
        }
