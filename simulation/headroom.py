"""Which channel's saturation ends a sensor's range."""

import numpy as np

from l3.arrays import Array
from l3.simulation.scenes.materials import materials
from l3.simulation.spectra import GRID_NM

_WORTHWHILE_HEADROOM = 1.5
_DISTINCT = 1.15  # channels nearer than this in sensitivity saturate together
_GOOD_ENOUGH_ERROR = 0.05
_TOLERATED_GROWTH = 1.2
_NOISE = 0.01  # keeps the fit from leaning on tiny differences between channels


def limiting_channel(responses: Array, channels: Array, target: Array) -> int:
    """The most sensitive channel that the target cannot do without.

    `responses` are to a neutral. `channels` and `target` are weights on `GRID_NM`. More sensitive channels
    (a clear pixel, a long exposure) are spare if the rest still predict the target about as well.
    """
    order = np.argsort(-responses, kind="stable")
    reflectances = materials().resample(GRID_NM, hold=True).values
    measured, wanted = reflectances @ channels[order].T, reflectances @ target.T
    ranked = responses[order]

    def error(spare: int) -> float:
        kept = measured[:, spare:] / np.abs(measured[:, spare:]).max()
        gram = kept.T @ kept + len(kept) * _NOISE**2 * np.eye(kept.shape[1])
        return float(
            np.linalg.norm(kept @ np.linalg.solve(gram, kept.T @ wanted) - wanted) / np.linalg.norm(wanted)
        )

    allowed = max(_GOOD_ENOUGH_ERROR, _TOLERATED_GROWTH * error(0))
    for spare in range(int(np.count_nonzero(ranked > 1e-5 * ranked[0])) - 1, 0, -1):
        worthwhile = ranked[spare] <= min(ranked[0] / _WORTHWHILE_HEADROOM, ranked[spare - 1] / _DISTINCT)
        if worthwhile and error(spare) <= allowed:
            return int(order[spare])
    return int(order[0])
