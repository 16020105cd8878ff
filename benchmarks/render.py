"""`l3 render` beside `l3 render - --finish` on real raw files, and what clipped highlights cost.

python benchmarks/render.py colours DATA/raw
python benchmarks/render.py highlights
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import l3
from l3.colour import D65_XYZ, SRGB_TO_XYZ, decode_srgb
from l3.develop import develop
from l3.training.evaluation.metrics import delta_e_2000
from l3.tuning import Tuning
from l3.video import VideoRenderer


def colours(folder: Path) -> None:
    """ΔE2000 between the two pictures of each file, at the stream's exposure."""
    print("| File | Mean | 99th percentile |\n|---|---|---|")
    for path in sorted(own for pattern in ("CRW_*", "*.KDC", "*.dng") for own in folder.glob(pattern)):
        raw = replace(l3.read_raw(path), orientation=1, pixel_aspect=1, crop=None)
        file = develop(l3.load("auto"), raw, skip="checks")
        model = replace(l3.load("bayer-linear"), tuning=Tuning.of(replace(raw, noise=file.noise)))
        video = VideoRenderer(model, raw.codes.shape[::-1], finish=True)
        image, _ = video.render(raw.codes, white_balance=1 / raw.colours()[0])
        pictures = image.reshape(*raw.codes.shape, 3) / 255, file.view(gain=video.steering.gain)
        errors = delta_e_2000(*(decode_srgb(own[::5, ::5]) @ SRGB_TO_XYZ.T for own in pictures), D65_XYZ)
        print(f"| {path.name} | {errors.mean():.2f} | {np.quantile(errors, 0.99):.2f} |", flush=True)


def highlights() -> None:
    """CPU seconds from a 24 MP frame to a view on one thread: the best of two runs."""
    cfa, neutral, seconds = l3.CFA.parse("RGGB"), (0.5, 1, 0.7), {}
    noise = np.tile(np.random.default_rng(0).standard_normal((500, 6000), np.float32), (8, 1))
    for name, top in ("unclipped", 0.9), ("a third clipped", 1.5):
        rows = np.take(neutral, cfa.indices(2, 6000)) * np.linspace(0, top, 6000)
        levels = np.tile(rows.astype(np.float32), (2000, 1))
        codes = (512 + (levels + noise * np.sqrt(1e-4 * levels + 1e-7)) * 15871).clip(0, 16383)
        raw = l3.Raw(codes.astype(np.uint16), cfa, 512, 16383, neutral=neutral)
        for _ in range(2):
            start = time.process_time()
            develop(l3.load("auto"), raw, threads=1).view(threads=1)
            seconds[name] = min(time.process_time() - start, seconds.get(name, np.inf))
        print(f"{name}: {seconds[name]:.2f} s, {seconds[name] / seconds['unclipped']:.2f} times")


if __name__ == "__main__":
    colours(Path(sys.argv[2])) if sys.argv[1] == "colours" else highlights()
