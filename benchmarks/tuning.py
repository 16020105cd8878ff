"""A tuned camera: its colours by light, how it settles, and its white balance on other people's scenes.

python benchmarks/tuning.py [colours] [settling] [balance] [--models DIR] [--effort 0.1]
"""

import argparse
from functools import cache
from pathlib import Path

import numpy as np
from data import DATA

import l3
from l3.colour import D65_XYZ, SRGB_TO_XYZ, to_linear_srgb
from l3.runtime.camera import Camera, format_for
from l3.runtime.control import Control, Exposure
from l3.runtime.tuning_blob import ONE
from l3.simulation import Setup, load_camera, load_scene, read_out
from l3.simulation.formats import find_scenes
from l3.simulation.scenes.charts import chart_patches
from l3.training import Simulated, train, tune
from l3.training.evaluation.metrics import delta_e_2000
from l3.util.arrays import Array

CAMERAS = "bayer", "rccb", "rgb-ir-dual-band"
LIGHTS = "2800K", "4500K", "D65"
WHITE_LEVEL = 0.7
FRAMES, STEP_FRAME = 50, 10


@cache
def trained(camera: str, light: str, target: str = "xyz") -> l3.Model:
    path = options.models and options.models / f"{camera}-{light}-{target}.l3"
    if path and path.exists():
        return l3.load(path)
    examples = Simulated(camera, illuminant=light, target=target, progress=False)
    model = train(examples, effort=options.effort, preset="fast", progress=False)
    if path:
        model.save(path)
    return model


@cache
def tuned(camera: str) -> l3.Model:
    """An RGB-IR model is trained for its channels, as `tune` would otherwise do itself."""
    return tune(trained(camera, "D65", "camera" if "ir" in camera else "xyz"), camera=camera).model


def patch_means(image: Array) -> Array:
    return np.array([image[place].mean(axis=(0, 1)) for place in chart_patches(image.shape[:2])])


def chart_error(linear_srgb: Array, ideal: Array) -> float:
    """The mean ΔE2000, with the exposure set by the greys."""
    ours, truth = patch_means(linear_srgb) @ SRGB_TO_XYZ.T, patch_means(ideal)
    return float(delta_e_2000(truth, ours * truth[18:, 1].sum() / ours[18:, 1].sum(), D65_XYZ).mean())


def colours() -> None:
    print(
        f"| Tuned / trained for the light | {' | '.join(LIGHTS)} |",
        "|---" * (1 + len(LIGHTS)) + "|",
        sep="\n",
    )
    scene = load_scene("colour-chart")
    for name in CAMERAS:
        model, cells = tuned(name), []
        for light in LIGHTS:
            setup = Setup(name, illuminant=light)
            capture = setup.capture(scene, WHITE_LEVEL / setup.expose(scene, 1).white[1])
            ideal, codes, own = capture.ideal / capture.white[1], capture.raw.codes, trained(name, light)
            camera = Camera(model.tuning, format_for(codes), model.integers)
            camera.meter(codes)
            camera.steer()
            images = camera.run(codes, stop="linear"), to_linear_srgb(own.render(codes), own.output)
            cells.append(" / ".join(f"{chart_error(image, ideal):.2f}" for image in images))
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


def film(name: str, shots: list[tuple[str, float]], delay: int | None) -> Array:
    """Each frame's patch means in 8-bit sRGB. With a `delay`, the sensor follows the camera that late.

    A frame is metered with its noise and rendered without, so that all variation is the control's.
    """
    model, sensor = tuned(name), load_camera(name)
    scene, rng = load_scene("colour-chart"), np.random.default_rng(0)
    electrons = {light: Setup(name, illuminant=light).expose(scene, 1).electrons for light, _ in set(shots)}
    camera = Camera(
        model.tuning, format_for(np.zeros((scene.height, scene.width), np.uint16)), model.integers
    )
    first_us = round(sensor.sensor.exposure_s * 1e6)
    requests, means = [(first_us, ONE)] * (1 + (delay or 0)), []
    if delay is not None:
        controls = camera.settings.controls
        controls.shortest, controls.longest = Exposure(10, ONE), Exposure(33000, 16 * ONE)
        controls.first, controls.sensor_delay = Exposure(first_us, ONE), delay
    for light, luminance in shots:
        time_us, gain = requests[-1 - (delay or 0)]
        own, light_e = sensor.replace(gain=gain / ONE), electrons[light] * luminance * time_us / first_us
        camera.meter(read_out(own, light_e, rng))
        camera.steer()
        means.append(patch_means(camera.run(read_out(own, light_e, None))))
        if delay is not None:
            requests.append((camera.parameters.request.time_us, camera.parameters.request.gain))
    return np.array(means)


def settling() -> None:
    """Of the grey patches. Variation is the most that a channel departs from its mean after 15 frames."""
    print("| Camera | Step | Sensor | Frames to settle | Overshoot | Variation |", "|---" * 6 + "|", sep="\n")
    steps = [
        ("bayer", "4 stops up", ("D65", 45), ("D65", 720)),
        ("bayer", "4 stops down", ("D65", 720), ("D65", 45)),
    ]
    steps += [(name, "D65 to A", ("D65", 200), ("A", 200)) for name in CAMERAS]
    for name, label, before, after in steps:
        for delay in None, 2:
            means = film(name, [before] * STEP_FRAME + [after] * (FRAMES - STEP_FRAME), delay)[STEP_FRAME:]
            departures = (means - means[15:].mean(axis=0))[:, 18:]
            sizes, greens = np.abs(departures).max(axis=(1, 2)), departures[..., 1]
            greens = greens[:15, before[0] != after[0] :]  # a change of colour clips the white patch
            overshoot = (-greens * np.sign(greens[0, -3])).max().clip(0)
            sensor = "fixed" if delay is None else f"{delay} frames late"
            settled = np.flatnonzero(sizes >= 1).max() + 1
            print(
                f"| `{name}` | {label} | {sensor} | {settled} | {overshoot:.1f} | {sizes[15:].max():.2f} |",
                flush=True,
            )


def balance() -> None:
    """The angle between the true white and the estimate, on real spectral scenes under four lights."""
    tuning, angles = tune("bayer", camera="bayer").model.tuning, {"Ours": [], "Grey world": []}
    for path in [*find_scenes(DATA / "scenes" / "cave"), *sorted(DATA.glob("scenes/iset/people_*"))]:
        scene = load_scene(path)
        for light in "A", "FL2", "LED-B3", "D65":
            setup = Setup("bayer", illuminant=light)
            exposure = setup.expose(scene, 1)
            brightest = np.quantile(exposure.electrons.max(axis=2), 0.99) / setup.camera.sensor.full_well_e
            codes = read_out(
                setup.camera, exposure.electrons * WHITE_LEVEL / brightest, np.random.default_rng(0)
            )
            raw, control, truth = tuning.frame(codes), Control(tuning), np.array(setup.input.neutral)
            control.observe(raw.linear())
            for own, white in zip(
                angles.values(), (control.prepare().neutral[:3], raw.grey_world()), strict=True
            ):
                own.append(
                    np.degrees(
                        np.arccos(min(truth @ white / np.linalg.norm(truth) / np.linalg.norm(white), 1))
                    )
                )
    print("| Degrees | Mean | Median | Worst |", "|---" * 4 + "|", sep="\n")
    for label, own in angles.items():
        print(f"| {label} | {np.mean(own):.1f} | {np.median(own):.1f} | {max(own):.1f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["colours", "settling", "balance"])
    parser.add_argument("--models", type=Path, help="a folder that keeps the trained models")
    parser.add_argument("--effort", type=float, default=0.1)
    options = parser.parse_args()
    for part in options.parts:
        {"colours": colours, "settling": settling, "balance": balance}[part]()
        print()
