"""What every reader of raw files gives, before options and defaults are applied."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from l3.errors import L3Error
from l3.raw import MAX_CODE
from l3.util.arrays import Array

MAX_FRAMES = 10_000_000
MOST_EMBEDDED_ROWS = 32  # that are looked for; any number can be given


@dataclass(frozen=True)
class StoredFrame:
    """H×W codes, and the `largest` that the file could hold.

    `facts` are the fields of `Raw` that the file states. `notes` are the reader's guesses, each under the
    field that it is about, so that an option which settles the field also withdraws the note.
    Codes that `fill_words` use 16 bits at any depth of the sensor.
    """

    codes: Array
    largest: int = MAX_CODE
    facts: dict[str, Any] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    fill_words: bool = False


@dataclass(frozen=True)
class Container:
    """A file of `count` frames, of which `read` takes one from the disk.

    `doubt` is set if several frames may be a misreading. It is the error for someone who expects one frame.
    """

    count: int
    read: Callable[[int], StoredFrame]
    doubt: str = ""

    def __post_init__(self) -> None:
        if self.count > MAX_FRAMES:
            raise L3Error(
                f"holds {self.count} frames, over the limit of {MAX_FRAMES}. Check its size, or split it."
            )


def how_to_pick(count: int) -> str:
    """The remedy for a file of several frames."""
    return f"Give --frame 0 to {count - 1}, or render them all into a folder"
