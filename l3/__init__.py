"""Learned image pipelines for any colour filter array."""

from l3.cfa import CFA
from l3.errors import L3Error

__all__ = ["CFA", "L3Error"]
