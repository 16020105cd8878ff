"""Training and judging pipelines."""

from l3.training.like import Like
from l3.training.pairs import Pairs
from l3.training.photographs import Photographs
from l3.training.simulated import Simulated
from l3.training.trainer import train

__all__ = ["Like", "Pairs", "Photographs", "Simulated", "train"]
