"""Pictures in closed form, so that they can be moved exactly."""

import numpy as np


def waves(shape, seed=0, flow=(0, 0), channels=3, finest_px=5):
    """H×W×channels from 0 to 1. Each pixel shows what lies `flow` pixels across and down from it."""
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape, np.float32)
    x, y = x + np.float32(flow[0]), y + np.float32(flow[1])
    picture = np.zeros((*shape, channels), np.float32)
    for period in np.geomspace(finest_px, 150, 30):
        angle, phase = rng.uniform(0, 2 * np.pi, 2).tolist()
        wave = np.sin((x * np.cos(angle) + y * np.sin(angle)) * 2 * np.pi / period + phase, dtype=np.float32)
        picture += wave[..., None] * (1 + 0.2 * rng.standard_normal(channels, np.float32))
    return (0.5 + picture / 30).clip(0, 1)


def rigid(shape, across, down, turn_degrees=0.0):
    """The flow of a camera that shifts and turns a little."""
    y, x = np.indices(shape) - (np.array(shape)[:, None, None] - 1) / 2
    turn = np.radians(turn_degrees)
    return np.array([across - turn * y, down + turn * x])
