"""Smooth the noise that a table leaves in the flat regions of a dim frame."""

from l3.simulation import simulate
from l3.training import Simulated, train
from l3.training.evaluation.metrics import snr_db

examples = Simulated("bayer", ["dead-leaves:1", "dead-leaves:2"])
capture = simulate("bayer", "still-life", luminance_cd_m2=10)
for name, smooth in ("Filters alone", False), ("With smoothing", True):
    model = train(examples, method="global", smooth=smooth, effort=0.1)
    print(f"{name}: {snr_db(capture.ideal, model.render(capture.raw)):.1f} dB")
