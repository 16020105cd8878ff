"""Estimates the illuminant: van de Weijer, Gevers and Gijsenij, "Edge-based color constancy" (2007)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from l3.specs import Input
from l3.table.table import SATURATED
from l3.util.arrays import Array

_MINKOWSKI_NORM = 6
_TAPS = np.arange(-4, 5)
_GAUSSIAN = np.exp(-(_TAPS**2) / 2) / np.exp(-(_TAPS**2) / 2).sum()  # with a deviation of one cell
_CELLS = 200  # across the shorter side, at least


def edge_colour(input: Input, codes: Array, origin: tuple[int, int]) -> Array:
    """The colour of the strongest edges in H×W codes, by channel. It is taken to be the light's."""
    cfa = input.cfa
    cell = np.multiply(cfa.shape, max(1, min(np.floor_divide(codes.shape, cfa.shape)) // _CELLS))
    rows, columns = codes.shape // cell
    cells = codes[: rows * cell[0], : columns * cell[1]].reshape(rows, cell[0], columns, cell[1])
    cells, channels = cells.swapaxes(1, 2), cfa.indices(cell[0], cell[1], origin)
    clipped = cells.max(axis=(2, 3)) >= input.black_level + SATURATED * input.span
    unclipped = _filtered(clipped, np.ones(5), np.ones(5)) == 0
    # Smoothing first makes the channels see an edge alike, though their pixels lie apart.
    planes = (cells[..., channels == channel].mean(axis=2) for channel in range(len(cfa.channels)))
    slope = _TAPS * _GAUSSIAN
    edges = (np.hypot(_filtered(own, slope, _GAUSSIAN), _filtered(own, _GAUSSIAN, slope)) for own in planes)
    return np.array([np.linalg.norm(edge[unclipped], _MINKOWSKI_NORM) for edge in edges])


def _filtered(plane: Array, down: Array, across: Array) -> Array:
    plane = sliding_window_view(np.pad(plane, len(down) // 2, "symmetric"), len(down), axis=0) @ down
    return np.asarray(sliding_window_view(plane, len(across), axis=1) @ across)
