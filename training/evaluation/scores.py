"""The scores that a row can hold."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from l3.errors import L3Error

Row = dict[str, Any]


class Score(NamedTuple):
    """How a score is shown."""

    heading: str
    decimals: int
    higher_is_better: bool = False


SCORES = {
    "cpsnr_db": Score("CPSNR (dB)", 2, True),
    "psnr_db": Score("PSNR (dB)", 2, True),
    "degree_psnr_db": Score("Degree PSNR (dB)", 2, True),
    "scielab": Score("S-CIELAB ΔE", 2),
    "rmse": Score("RMSE", 4),
    "scielab_hdr": Score("ΔE with highlights", 2),
    "rmse_hdr": Score("RMSE with highlights", 4),
    "scielab_colour": Score("Colour ΔE", 2),
    "scielab_noise": Score("Noise ΔE", 2),
    "scielab_detail": Score("Detail ΔE", 2),
    "snr_db": Score("SNR (dB)", 1, True),
    "delta_e_2000": Score("ΔE2000", 2),
    "ssim": Score("SSIM", 3, True),
    "spectral_angle_deg": Score("Spectral angle (°)", 2),
    "scielab_p99": Score("S-CIELAB, 99th percentile", 1),
}
ERROR_PARTS = ("scielab_colour", "scielab_noise", "scielab_detail")


def scores_of(rows: Sequence[Row]) -> list[str]:
    """The scores that the rows have, the main one first."""
    return [name for name in SCORES if any(row.get(name) is not None for row in rows)]


def ranking_score(rows: Sequence[Row], chosen: str | None) -> str:
    """The chosen score, or else the main one in the form that charges for blown highlights."""
    offered = scores_of(rows)
    if chosen is None:
        return f"{offered[0]}_hdr" if all(f"{offered[0]}_hdr" in row for row in rows) else offered[0]
    if chosen not in offered and not any(chosen in row and chosen.endswith("_db") for row in rows):
        raise L3Error(f"these images have no score {chosen}. Rank by one of: {', '.join(offered)}.")
    return chosen
