"""Photographing a scene in one call: a single frame, or a sequence."""

from typing import Any

import numpy as np

from l3.errors import L3Error
from l3.simulation.camera import Camera
from l3.simulation.capture import Capture, Exposure, Setup
from l3.simulation.motion import Motion
from l3.simulation.scene import Scene
from l3.simulation.scenes.catalogue import load_scene
from l3.util.files import PathLike

MAX_FRAMES, MAX_PIXELS = 1000, 100_000_000


def simulate(
    camera: Camera | PathLike,
    scene: Scene | PathLike,
    *,
    luminance_cd_m2: float = 100.0,
    seed: int = 0,
    noise: bool = True,
    **setup: Any,
) -> Capture:
    """Photograph a scene, and give the raw frame with its ideal image.

    `camera` and `scene` are built-in names, paths or objects. The light is scaled so that the scene's mean
    luminance is `luminance_cd_m2`. `seed` draws the noise, and without `noise` the codes are only rounded and
    clipped. Other keywords (`illuminant`, `target`, ...) are those of `Setup`. The physics follows Lansel's
    thesis (2011), section 3.2.

        capture = simulate("rgbw", "still-life", luminance_cd_m2=20)
        capture.raw.codes.shape, capture.ideal.shape  # (384, 512), (384, 512, 3)
    """
    bench = Setup(camera, **setup)
    return bench.capture(
        load_scene(scene, oversample=bench.oversample), luminance_cd_m2, seed=seed, noise=noise
    )


def check_sequence(setup: Setup, frames: int, pixels: int) -> None:
    """Refuse a sequence that cannot be made of frames with so many pixels."""
    if frames not in range(1, MAX_FRAMES + 1) or frames * pixels > MAX_PIXELS:
        limits = f"1 to {MAX_FRAMES}, with up to {MAX_PIXELS // 10**6} megapixels in all"
        raise L3Error(f"a sequence cannot have {frames} frames. Give {limits}.")
    if frames > 1 and setup.camera.router:
        raise L3Error(
            f"{setup.camera.name}: has a router, under which the image cannot be moved. Take one frame."
        )


def simulate_sequence(
    camera: Camera | PathLike,
    scene: Scene | PathLike,
    frames: int = 8,
    *,
    motion: Motion | None = None,
    luminance_cd_m2: float = 100.0,
    seed: int = 0,
    noise: bool = True,
    **setup: Any,
) -> list[Capture]:
    """Photograph a scene so many times while it moves, and give each frame with its own ideal image.

    The last frame is the one that `simulate` gives, whose keywords the rest are. All share its exposure, and
    the sensor's fixed pattern and defects stay where they are. `seed` draws the motion and the noise.

        raws = [capture.raw for capture in simulate_sequence("rgbw", "still-life", 8, luminance_cd_m2=2)]
    """
    bench = Setup(camera, **setup)
    subject = load_scene(scene, oversample=bench.oversample)
    check_sequence(bench, frames, int(np.prod(bench.frame_shape(subject))))
    if seed < 0:
        raise L3Error(f"the seed is {seed}. Give a whole number from 0 up.")
    metered, last = bench.metered(subject, luminance_cd_m2, bench.expose(subject, luminance_cd_m2))
    rng = np.random.default_rng(seed) if noise else None
    final, captures = bench.read(metered, last, rng), []
    for planes in Motion.of(motion).earlier(np.dstack([last.electrons, last.ideal]), frames - 1, seed):
        electrons, ideal = np.split(planes, [last.electrons.shape[2]], axis=2)
        captures.append(bench.read(metered, Exposure(electrons, ideal, last.white), rng))
    return [*captures, final]
