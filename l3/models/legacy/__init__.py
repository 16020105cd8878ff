"""Kinds of model that past releases trained. They still render and export."""
