"""How well calibration recovers the simulator's own values.

python benchmarks/calibration.py
"""

import math

from l3.simulation import Setup, load_camera, load_scene, scene_names
from l3.simulation.calibration import calibrate, estimate_noise

SIZE = 288, 384
FLAT_LEVELS = (0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 2)
VALUES = ("full_well_e", "read_noise_e", "dsnu_e", "prnu")


def main() -> None:
    white = load_scene("uniform", size=SIZE)
    print("| Camera | Full well | Read noise | DSNU | PRNU |", "|---" * 5 + "|", sep="\n")
    for name, changes in (
        ("bayer", {}),
        ("rgbw", {}),
        ("x-trans", {}),
        ("bayer", {"bits": 10, "black_level": 0}),
    ):
        setup = Setup(load_camera(name).replace(**changes))
        levels = enumerate((0, 0, 0, 0, *FLAT_LEVELS, *FLAT_LEVELS))
        raws = [
            setup.capture(white, level * setup.white_luminance_cd_m2, seed=seed).raw for seed, level in levels
        ]
        found = calibrate(raws[:4], raws[4:], progress=False)
        errors = (getattr(found, key) / getattr(setup.camera.sensor, key) - 1 for key in VALUES)
        print(f"| {name} {changes or ''} |", *(f"{error:+.1%} |" for error in errors))

    setup = Setup("bayer")
    sensor = setup.camera.sensor
    floor_e = math.hypot(sensor.read_noise_e, sensor.dsnu_e)
    print("\n| One frame at 100 cd/m² | Gain | Read noise with DSNU |", "|---" * 3 + "|", sep="\n")
    for name in scene_names():
        info = estimate_noise(setup.capture(load_scene(name), 100).raw).info()
        gain, read = (
            info["gain_codes_per_e"] / sensor.codes_per_electron,
            (info["read_noise_e"] or 0) / floor_e,
        )
        print(f"| {name} | {gain - 1:+.0%} | {read - 1:+.0%} |")


if __name__ == "__main__":
    main()
