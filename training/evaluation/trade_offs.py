"""What a lead is worth in light, and what it costs in texture."""

import statistics
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.interpolate import PchipInterpolator

from l3.training.evaluation.intervals import LEAST_MARGIN
from l3.training.evaluation.scores import SCORES, Row

STOPS_MEASURED = 2  # to each side of every luminance
_MUCH_LESS, _LEAST_LOSS = 0.8, 0.05  # of a rival's texture, and of the scene's


def stops_of_light(curve: Mapping[float, float], luminance: float, value: float, score: str) -> float | None:
    """The stops over `luminance` at which the reference, whose scores by luminance are `curve`, has `value`.

    None if no light that was measured gives it, or if light hardly changes the score there.
    """
    luminances = sorted(curve)
    stops, values = np.log2(np.divide(luminances, luminance)), np.array([value, *map(curve.get, luminances)])
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.log(1 - values if score == "ssim" else values)
    if SCORES[score].higher_is_better and score != "ssim":
        errors = -values * np.log(10) / 20
    if len(stops) < 2 or not np.isfinite(errors).all():
        return None
    log_error = PchipInterpolator(stops, errors[1:])
    crossings = log_error.solve(errors[0], extrapolate=False)
    telling = [own for own in crossings if log_error(own, 1) < -LEAST_MARGIN]
    return float(min(telling, key=abs)) if telling else None


def texture_caveat(order: Sequence[tuple[str, str]], charts: Sequence[Row]) -> str | None:
    """A sentence, if the first (camera, method) keeps much less texture than a rival.

    Its rivals are the runner-up and the other cameras with its method. Further behind are pipelines that keep
    all the texture by keeping all the noise.
    """
    rivals = [each for place, each in enumerate(order) if place == 1 or (place and each[1] == order[0][1])]
    clauses = []
    for kind in "luminance", "colour":
        kept = {}
        for entrant in [*order[:1], *rivals]:
            own = [row[f"texture_{kind}"] for row in charts if (row["camera"], row["method"]) == entrant]
            if own and None not in own:
                kept[entrant] = max(statistics.fmean(own), 0)
        if kept and order[0] in kept:
            rival = max(kept, key=kept.__getitem__)
            if (share := kept[order[0]]) < min(_MUCH_LESS * kept[rival], kept[rival] - _LEAST_LOSS):
                clauses.append(
                    f"{share:.0%} of the {kind} texture, where {' '.join(rival)} keeps {kept[rival]:.0%}"
                )
    return f"{' '.join(order[0])} keeps {', and '.join(clauses)}." if clauses else None
