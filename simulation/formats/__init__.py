"""Readers of scenes and spectra."""
