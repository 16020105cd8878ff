"""Find three materials in a six-band camera's frame, by spectral angle."""

import numpy as np

from l3.simulation import Spectra, load_scene, simulate
from l3.training import Simulated, train
from l3.training.reflectance import detect

model = train(Simulated("six-band", target="reflectance"), method="global", effort=0.25)
chart = load_scene("colour-chart")
capture = simulate("six-band", chart, luminance_cd_m2=300, target="reflectance")
places = {"orange": (148, 50), "purplish blue": (148, 132), "magenta": (236, 380)}  # row, column
cube = chart.cube()
targets = Spectra(chart.wavelengths_nm, np.array([cube[place] for place in places.values()]), tuple(places))
labels = detect(model.render(capture.raw), model.output, targets, max_angle_deg=8)
for number, name in enumerate(targets.names):
    print(f"{name}: {(labels == number).mean():.1%} of the frame")
