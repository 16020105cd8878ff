"""The options that `compare`, `evaluate` and `design` share."""

from dataclasses import dataclass
from typing import Any

from l3.errors import L3Error, suggest
from l3.simulation import Motion
from l3.training.evaluation.metrics import FIELD_OF_VIEW_DEG, check_field_of_view
from l3.training.evaluation.runner.tolerance import Tolerance
from l3.training.evaluation.scores import SCORES

MAX_REPEATS = 100


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """How scenes are read and judged, and where the work runs and is kept. `compare` describes each."""

    seed: int = 0
    repeats: int = 1
    field_of_view_deg: float = FIELD_OF_VIEW_DEG
    same_area: bool = False
    frames: int = 1
    motion: Motion | None = None
    rank_by: str | None = None
    tolerance: Tolerance | None = None
    reading: dict[str, Any] | None = None
    scheduler: str | None = None
    workers: int | None = None
    cache: bool = True
    progress: bool = True

    def __post_init__(self) -> None:
        check_field_of_view(self.field_of_view_deg)
        object.__setattr__(
            self, "field_of_view_deg", float(self.field_of_view_deg)
        )  # one cache key for 20 and 20.0
        if self.rank_by not in (None, *SCORES):
            raise L3Error(f"there is no score {self.rank_by!r}. {suggest(str(self.rank_by), SCORES)}")
        if self.motion and self.frames == 1:
            raise L3Error("one frame has no motion. Give --frames too.")
        if self.seed < 0:
            raise L3Error(f"the seed is {self.seed}. Give a whole number from 0 up.")
        if self.repeats not in range(1, MAX_REPEATS + 1):
            raise L3Error(f"there cannot be {self.repeats} repeats. Give 1 to {MAX_REPEATS}.")
