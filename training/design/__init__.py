"""Searching for the best colour filter array."""

from typing import TYPE_CHECKING

from l3.training.design.constraints import Constraints
from l3.training.design.driver import design
from l3.training.design.results import Design
from l3.util.lazy import lazy_names

if TYPE_CHECKING:
    from l3.training.design.differentiable import DifferentiableCamera
else:  # a worker that only screens needs no torch
    __getattr__ = lazy_names(__name__, {"l3.training.design.differentiable": ("DifferentiableCamera",)})

__all__ = ["Constraints", "Design", "DifferentiableCamera", "design"]
