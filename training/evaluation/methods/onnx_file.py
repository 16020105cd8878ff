"""An ONNX file as a pipeline."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from l3.errors import L3Error
from l3.raw import Raw
from l3.training.evaluation.methods.base import Function, Pipeline, Signals
from l3.training.evaluation.methods.windows import in_windows, network_input
from l3.training.evaluation.runner.cache import digest
from l3.util.arrays import Array

_TYPES = {"tensor(float)": np.float32, "tensor(float16)": np.float16, "tensor(double)": np.float64}
_FORMS = "1×1×H×W levels to 1×O×H×W, as a torch module, or H×W codes to H×W×O, as `l3 export` writes"


@dataclass(frozen=True, eq=False)
class OnnxPipeline(Pipeline):
    """A graph in either of `_FORMS`, with any weights that its file keeps beside it."""

    content: bytes = field(repr=False)

    @classmethod
    def read(cls, path: Path) -> "OnnxPipeline":
        import onnx

        try:
            content = onnx.load(path).SerializeToString()
        except Exception as error:  # protobuf, the checker and the file system each have their own
            raise L3Error(f"cannot be read as ONNX ({error!s:.200}). Export it again.") from None
        pipeline = cls(content)
        pipeline._session()
        return pipeline

    @cached_property
    def key(self) -> str:
        return digest(self.content)

    def open(self, signals: Signals) -> Function:
        session = self._session()
        (entry,) = session.get_inputs()
        height, width = (side if isinstance(side, int) else 0 for side in entry.shape[-2:])
        batch = entry.shape[0] if len(entry.shape) == 4 and isinstance(entry.shape[0], int) else 1

        def run(mosaic: Array) -> Any:
            return session.run(None, {entry.name: mosaic.astype(_TYPES[entry.type])})[0]

        def of_levels(raw: Raw, signals: Signals) -> Array:
            def one(mosaic: Array) -> Any:
                return run(mosaic.repeat(batch, 0))[:1]

            return in_windows(one, network_input(raw, signals), signals, (height, width))

        def of_codes(raw: Raw, signals: Signals) -> Any:
            def one(mosaic: Array) -> Any:
                return np.moveaxis(run(mosaic[0, 0]), -1, 0)[None]

            return in_windows(one, raw.codes, signals, (height, width)) if height or width else run(raw.codes)

        return of_codes if len(entry.shape) == 2 else of_levels

    def facts(self, signals: Signals) -> dict[str, Any]:
        return {"bytes": len(self.content)}

    def _session(self) -> Any:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4  # the workers share the cores
        try:
            session = onnxruntime.InferenceSession(self.content, options, ["CPUExecutionProvider"])
        except Exception as error:
            raise L3Error(f"ONNX Runtime cannot load it ({error!s:.200}). Export it again.") from None
        entries = session.get_inputs()
        if len(entries) != 1 or len(entries[0].shape) not in (2, 4) or entries[0].type not in _TYPES:
            takes = ", ".join(f"{entry.type} {entry.shape}" for entry in entries) or "nothing"
            raise L3Error(f"takes {takes}. Give a graph from {_FORMS}, or call it from a function.")
        return session
