"""Learned image pipelines for any colour filter array."""

from l3.cfa import CFA
from l3.errors import L3Error
from l3.exif import Exif
from l3.io.raw_files import read_frames, read_raw, write_raw
from l3.models.base import Model
from l3.models.bundles import Lights, Zones
from l3.models.loading import load
from l3.raw import Raw
from l3.specs import Noise

__all__ = [
    "CFA",
    "Exif",
    "L3Error",
    "Lights",
    "Model",
    "Noise",
    "Raw",
    "Zones",
    "load",
    "read_frames",
    "read_raw",
    "write_raw",
]
