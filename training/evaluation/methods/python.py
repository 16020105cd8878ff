"""A user's function or torch module as a pipeline."""

import importlib.util
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from l3.errors import L3Error, suggest
from l3.raw import Raw
from l3.training.evaluation.methods.base import Function, Pipeline, Signals, blamed, is_library
from l3.training.evaluation.methods.windows import in_windows, network_input
from l3.util.arrays import Array


@dataclass(frozen=True, eq=False)
class PythonPipeline(Pipeline):
    """Its results are never cached: no digest can follow the files, modules and weights that code may read.

    It reaches a worker as `packed` bytes, so that a failure to load there is the method's and not the run's.
    """

    code: Any
    packed: bytes | None = field(default=None, repr=False)
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def key(self) -> str:
        return self.identity

    @property
    def cacheable(self) -> bool:
        return False

    @property
    def travels(self) -> bool:
        return self._packed is not None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (None, self._packed, self.identity)

    def open(self, signals: Signals) -> Function:
        # These bytes come from this run's own `_packed`, and never from a file.
        code = self.code if self.packed is None else pickle.loads(self.packed)
        return partial(_through_module, code) if _is_module(code) else code

    def facts(self, signals: Signals) -> dict[str, Any]:
        weights = list(self.code.parameters()) if _is_module(self.code) else []
        return {"bytes": sum(each.nbytes for each in weights)} if weights else {}

    @cached_property
    def _packed(self) -> bytes | None:
        """None for what cannot be sent, such as a function that holds a session or a lock."""
        try:
            with _by_value(self.code):
                return self.packed or bytes(cloudpickle.dumps(self.code))
        except Exception:
            return None


def from_file(path: Path, name: str) -> Any:
    """Run a Python file, and give the function or module that it calls `name`."""
    spec = importlib.util.spec_from_file_location(f"l3_method_{uuid.uuid4().hex}", path)
    if not path.is_file() or spec is None:
        raise L3Error("there is no such file. Give FILE.py:NAME, as mine.py:render.")
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    sys.path.insert(0, folder := str(path.absolute().parent))  # for its neighbours, as when it is run
    try:
        with blamed():  # from the source, since a .pyc misses an edit within the same second
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
    finally:
        sys.path.remove(folder)
    offered = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
    if not callable(getattr(module, name, None)):
        raise L3Error(f"has no function {name!r}. Give FILE.py:NAME. {suggest(name, offered)}")
    return getattr(module, name)


@contextmanager
def _by_value(code: Any) -> Iterator[None]:
    """Send along the user's modules that lie beside the code's own, since a worker may not have them."""
    parts = code.modules() if _is_module(code) else [getattr(code, "func", code)]
    homes = {_folder(sys.modules.get(getattr(part, "__module__", ""))) for part in parts}
    homes = {home for home in homes if home and not is_library(home)}
    modules = [
        module
        for name, module in list(sys.modules.items())
        if _folder(module) in homes
        and name == module.__name__
        and name.partition(".")[0] not in ("l3", *cloudpickle.list_registry_pickle_by_value())
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _folder(module: ModuleType | None) -> str:
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    return str(Path(file).absolute().parent) if isinstance(file, str | os.PathLike) else ""


def _is_module(code: Any) -> bool:
    return "torch" in sys.modules and isinstance(code, sys.modules["torch"].nn.Module)


def _through_module(module: Any, raw: Raw, signals: Signals) -> Array:
    import torch

    like = next((each for each in module.parameters() if each.is_floating_point()), torch.empty(0))

    def run(mosaic: Array) -> Any:
        image = module(torch.from_numpy(mosaic).to(like))
        return image.float().cpu().numpy() if isinstance(image, torch.Tensor) else image

    modes = [(part, part.training) for part in module.modules()]
    module.eval()
    try:
        with torch.no_grad():
            return in_windows(run, network_input(raw, signals), signals)
    finally:
        for part, training in modes:
            part.training = training
