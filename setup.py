"""Builds the C runtime; everything else is in pyproject.toml."""

from setuptools import setup

setup()
