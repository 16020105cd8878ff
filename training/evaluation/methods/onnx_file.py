"""An ONNX file as a pipeline."""

from dataclasses import astuple, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from l3.errors import L3Error
from l3.raw import Raw
from l3.specs import Noise
from l3.training.evaluation.methods.base import Function, Pipeline, Signals
from l3.training.evaluation.methods.windows import in_windows, network_input
from l3.training.evaluation.runner.cache import digest
from l3.util.arrays import Array

_TYPES = {"tensor(float)": np.float32, "tensor(float16)": np.float16, "tensor(double)": np.float64}
_FORMS = "1×1×H×W levels to 1×O×H×W, as a torch module, or H×W codes to H×W×O, as `l3 export` writes"


@dataclass(frozen=True, eq=False)
class OnnxPipeline(Pipeline):
    """A graph in either of `_FORMS`, with any weights that its file keeps beside it.

    An input `noise` of two numbers gets the frame's shot and read noise.
    """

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
        entry, *told = sorted(session.get_inputs(), key=_is_noise)
        sides = [side if isinstance(side, int) else 0 for side in entry.shape]
        fixed = sides[-2], sides[-1]

        def run(noise: Noise | None, mosaic: Array) -> Any:
            inputs = {each.name: np.array(astuple(noise or Noise()), _TYPES[each.type]) for each in told}
            return session.run(None, inputs | {entry.name: mosaic.astype(_TYPES[entry.type])})[0]

        def of_levels(raw: Raw, signals: Signals) -> Array:
            def one(mosaic: Array) -> Any:
                return run(raw.noise, mosaic.repeat(sides[0] or 1, 0))[:1]

            return in_windows(one, network_input(raw, signals), signals, fixed)

        def of_codes(raw: Raw, signals: Signals) -> Any:
            def one(mosaic: Array) -> Any:
                return np.moveaxis(run(raw.noise, mosaic[0, 0]), -1, 0)[None]

            return in_windows(one, raw.codes, signals, fixed) if any(fixed) else run(raw.noise, raw.codes)

        return of_codes if len(sides) == 2 else of_levels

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
        entries = [entry for entry in session.get_inputs() if not _is_noise(entry)]
        if len(entries) != 1 or len(entries[0].shape) not in (2, 4) or entries[0].type not in _TYPES:
            takes = ", ".join(f"{entry.type} {entry.shape}" for entry in entries) or "nothing"
            raise L3Error(f"takes {takes}. Give a graph from {_FORMS}, or call it from a function.")
        return session


def _is_noise(entry: Any) -> bool:
    return bool(entry.name == "noise" and entry.shape == [2] and entry.type in _TYPES)
