"""When and how a frame was taken, which its picture carries on."""

from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Exif:
    """What a raw file says about its taking. What it does not say is empty or None.

    `taken` is the camera's local time, with a time zone if the file gives one. A place and serial numbers
    are never read.

        raw = replace(raw, exif=Exif(make="Acme", exposure_s=1 / 125, iso=400))
    """

    taken: datetime | None = None
    make: str = ""
    model: str = ""
    lens: str = ""
    artist: str = ""
    copyright: str = ""
    exposure_s: float | None = None
    f_number: float | None = None
    iso: int | None = None
    focal_length_mm: float | None = None

    def __bool__(self) -> bool:
        return bool(self.info())

    def info(self) -> dict[str, Any]:
        """What is known, as plain values."""
        facts = asdict(self) | {"taken": self.taken and self.taken.isoformat()}
        return {name: value for name, value in facts.items() if value}
