"""Searching for the best colour filter array."""

from l3.training.design.designer import design
from l3.training.design.outcome import Design
from l3.training.design.space import Constraints

__all__ = ["Constraints", "Design", "design"]
