"""Smooth the noise that a table leaves in the flat regions of a dim frame."""

from l3.simulation import simulate
from l3.smoothing import smooth
from l3.training import Simulated, train
from l3.training.evaluation.metrics import snr_db

model = train(Simulated("bayer", ["dead-leaves:1", "dead-leaves:2"]), method="global", effort=0.1)

capture = simulate("bayer", "still-life", luminance_cd_m2=10)
image = model.render(capture.raw)
print(f"As rendered: {snr_db(capture.ideal, image):.1f} dB")
print(f"Smoothed: {snr_db(capture.ideal, smooth(image, model)):.1f} dB")
