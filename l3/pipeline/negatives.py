"""Noise that was cut off at black lifts the shadows, and white balance then makes them magenta."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from l3.raw import Raw
from l3.specs import Noise
from l3.util.strips import box_sums

_REACH = 2  # in tiles
_CLEAR_DEVIATIONS = 2.5  # of black above code 0, from which nothing is lost


def with_negatives(raw: Raw, noise: Noise) -> Raw:
    """The frame with each 0 at the mean of what it stands for, as the share of zeros around it tells."""
    black, count = float(raw.blacks.mean()), (2 * _REACH + 1) ** 2
    deviation = noise.read * (raw.white_level - black)
    if (
        raw.codes.dtype.kind == "f"
        or deviation < 0.5
        or black > _CLEAR_DEVIATIONS * deviation
        or raw.codes.min()
    ):
        return raw
    normal, most = NormalDist(), NormalDist(black, deviation).cdf(0.5)  # no level lies under black
    shares = np.clip(np.arange(count + 1) / count, min(1 / count, most), most).tolist()
    tails = np.array([(edge := normal.inv_cdf(share)) + normal.pdf(edge) / share for share in shares])
    codes, means = raw.codes.astype(np.float32), (0.5 - deviation * tails).astype(np.float32)
    for site, _, _ in raw.sites():
        cut = raw.codes[site] == 0
        if cut.any():
            codes[site][cut] = means[box_sums(np.pad(cut.view(np.uint8), _REACH, "symmetric"), _REACH)[cut]]
    return replace(raw, codes=codes)
