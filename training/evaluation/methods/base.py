"""A method gives a pipeline for each camera and light level, and a pipeline gives a function to score."""

import inspect
import sysconfig
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from l3.errors import L3Error
from l3.raw import Raw
from l3.specs import Input, Output
from l3.training.evaluation.runner.jobs import Job
from l3.training.evaluation.scoring import checked_image
from l3.util.arrays import Array
from l3.util.notes import collected

if TYPE_CHECKING:
    from l3.training.evaluation.runner.camera_setups import CameraSetup
    from l3.training.evaluation.runner.inputs import SceneRef

Condition = tuple[float, int]  # a luminance in cd/m², and a repeat


class Signals(Protocol):
    """What goes in and what should come out. A `Setup` has both, and so has a model."""

    @property
    def input(self) -> Input: ...

    @property
    def output(self) -> Output: ...


class PictureSignals(NamedTuple):
    """What stands for a `Setup` where pictures are mosaicked as they are."""

    input: Input
    output: Output


Function = Callable[..., Any]  # takes a frame and its `Signals`, and gives H×W×O


class Lesson(NamedTuple):
    """What a method may learn from. `scenes` of None are the built-in ones, and `settings` are `train`'s."""

    camera: "CameraSetup"
    scenes: Sequence["SceneRef"] | None
    settings: dict[str, Any]
    seeds: dict[Condition, int]
    samples_per_degree: float


class Method(ABC):
    """An entry of `methods`."""

    def check(self, signals: Signals) -> None:  # noqa: B027
        """Refuse a camera or a target that the method cannot serve."""

    def jobs(self, lesson: Lesson) -> list[Job]:
        """The training or tuning that it needs."""
        return []

    def model_file(self, lesson: Lesson, made: dict[str, bytes]) -> bytes | None:
        """The model that a report keeps, if one was trained."""
        return None

    @abstractmethod
    def pipeline(self, lesson: Lesson, condition: Condition, made: dict[str, bytes]) -> "Pipeline":
        """What to score in one condition, given the results of the `jobs`."""


class Pipeline(Method):
    """A method that is ready. It travels to a worker, and is opened there."""

    def pipeline(self, lesson: Lesson, condition: Condition, made: dict[str, bytes]) -> "Pipeline":
        return self

    @property
    @abstractmethod
    def key(self) -> str:
        """A digest of all that decides its results."""

    @property
    def cacheable(self) -> bool:
        """Whether the `key` would be the same in another run, and only if the results were."""
        return True

    @property
    def travels(self) -> bool:
        """Whether it can be sent to another process. If not, it is scored in this one."""
        return True

    @abstractmethod
    def open(self, signals: Signals) -> Function:
        """The function, for frames of one camera."""

    def facts(self, signals: Signals) -> dict[str, Any]:
        """Its size, cost or settings, for a report."""
        return {}


class MethodFailed(L3Error):
    """A pipeline raised an error, or gave what cannot be scored."""


@dataclass(frozen=True)
class Renderer:
    """An open pipeline, whose every result is checked. `frame` has all but the codes of its frames."""

    function: Function
    signals: Signals
    frame: Raw

    @classmethod
    def of(cls, pipeline: Pipeline, signals: Signals, frame: Raw) -> "Renderer":
        with blamed():
            return cls(pipeline.open(signals), signals, frame)

    def render(self, codes: Array, earlier: Sequence[Array] = ()) -> Array:
        """H×W codes to H×W×O float32. A function that has a parameter for them gets the `earlier` frames too.

        It gets copies, so it cannot spoil the others' frames.
        """
        with blamed(), collected():  # notes on a simulated frame would tell its maker nothing
            raw, *before = (replace(self.frame, codes=own.copy()) for own in (codes, *earlier))
            result = self.function(raw, self.signals, **({"earlier": before} if self._remembers else {}))
            return checked_image(result, (*codes.shape, len(self.signals.output.channels)))

    @cached_property
    def _remembers(self) -> bool:
        with suppress(TypeError, ValueError):  # not every compiled function tells
            return "earlier" in inspect.signature(self.function).parameters
        return False


def is_library(path: str) -> bool:
    """Whether a source file or folder was installed, and so is not the user's own."""
    installed = {"site-packages", "dist-packages"}.intersection(Path(path).parts)
    return bool(installed) or Path(path).is_relative_to(sysconfig.get_path("stdlib"))


@contextmanager
def blamed() -> Iterator[None]:
    """Turn whatever a method raises into one line."""
    try:
        yield
    except L3Error as error:
        raise MethodFailed(str(error)) from error
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not is_library(frame.filename)][-1:] or frames[-1:]
        place = f"line {own[0].lineno} of {Path(own[0].filename).name}"
        text = " ".join(str(error).split()).rstrip(".")
        raise MethodFailed(f"raised {type(error).__name__} at {place}: {text:.300}.") from error
