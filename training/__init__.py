"""Training and judging pipelines."""

from l3.training.photographs import Photographs
from l3.training.simulated import Simulated
from l3.training.trainer import train

__all__ = ["Photographs", "Simulated", "train"]
