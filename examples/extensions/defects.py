"""Find the stuck pixels in a frame of a grey card, and fill them in a later frame."""

from l3.defects import fill_defects
from l3.simulation import load_camera, simulate
from l3.training import Simulated, train
from l3.training.evaluation.metrics import snr_db

model = train(Simulated("bayer", ["dead-leaves:1", "dead-leaves:2"]), method="global", effort=0.1)

camera = load_camera("bayer").replace(hot_share=0.001, dead_share=0.001)
card = simulate(camera, "uniform", luminance_cd_m2=1000).raw.linear()
defects = (card < 0.01) | (card > 0.99)

capture = simulate(camera, "still-life")
for name, raw in ("As read", capture.raw), ("Filled", fill_defects(capture.raw, defects)):
    print(f"{name}: {snr_db(capture.ideal, model.render(raw)):.1f} dB")
