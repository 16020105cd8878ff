"""Estimate the light from a patch of skin: here the chart's first patch, under a warm lamp."""

import numpy as np

from l3.simulation import Setup, load_scene
from l3.training.reflectance import illuminant_from_skin

setup = Setup("bayer", illuminant="3000K")
raw = setup.capture(load_scene("colour-chart"), 200).raw
skin = 28, 25, 40, 35  # top, left, height, width

light = illuminant_from_skin(raw, "bayer", skin)
print("estimate:", np.round(light.neutral, 2), "nearest to", light.name)
print("truth:   ", np.round(setup.input.neutral, 2))
