"""Every program in examples/ runs, and shows what it says that it shows."""

import re
import runpy
from functools import cache
from pathlib import Path

import pytest

from l3.simulation import load_scene
from l3.training import train
from l3.training.zones import zones

EXAMPLES = Path(__file__).parents[2] / "examples"
LEAVES = [f"dead-leaves:{seed}" for seed in range(1, 7)]
# By program, what holds of the figures that it prints. Any other program only has to print something.
CLAIMS = {
    "detect": lambda *percents: sum(2 < percent < 4 for percent in percents) >= 2,  # a patch covers 3%
    "burst": lambda one_db, eight_db: eight_db > one_db + 1,
    "colour_classes": lambda rendered_db, refined_db: refined_db > rendered_db,
    "defects": lambda read_db, filled_db: filled_db > read_db + 1,
    "fine_tune": lambda shipped, tuned: tuned < shipped,
    "unet": lambda unet, basic, table: max(unet, table) < basic,
    "labels": lambda text_percent, picture_percent: text_percent > 50 > picture_percent,
    "lights": lambda daylight_db, tungsten_db: tungsten_db > daylight_db + 3,
    "smoothing": lambda alone_db, smoothed_db: smoothed_db > alone_db,
    "zones": lambda single_db, zoned_db: zoned_db > single_db,
}


@cache
def small_scene(name, **options):
    return load_scene(name, size=(128, 128), **options)


@pytest.fixture(autouse=True)
def brief_training(monkeypatch):
    """The programs run as written, but train on far less."""

    def train_briefly(examples, effort=1, **settings):
        return train(examples, effort=effort / 20, progress=False, **settings)

    monkeypatch.setattr("l3.training.train", train_briefly)
    monkeypatch.setattr("l3.training.table.colour_matrices._CROPS", 4000)
    monkeypatch.setattr("l3.training.table.smoothing._SIDE", 32)
    monkeypatch.setattr(
        "l3.training.zones.zones", lambda camera, scenes, side: zones(camera, scenes[:1], side=2)
    )
    monkeypatch.setattr("l3.training.data.simulated.load_scene", small_scene)
    monkeypatch.setattr("l3.training.data.simulated.training_scenes", lambda **_: map(small_scene, LEAVES))


@pytest.mark.parametrize("program", sorted(EXAMPLES.rglob("*.py")), ids=lambda path: path.stem)
def test_an_example_shows_what_it_says(program, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(program), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed
    if program.stem in CLAIMS:
        assert CLAIMS[program.stem](*map(float, re.findall(r": (-?[\d.]+)", printed))), printed
