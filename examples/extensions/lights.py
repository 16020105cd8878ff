"""One model for daylight and tungsten, which tells them apart by itself."""

import l3
from l3.simulation import simulate
from l3.training import Simulated, train
from l3.training.evaluation.metrics import snr_db

scenes = ["dead-leaves:1", "dead-leaves:2", "dead-leaves:3"]
examples = {light: Simulated("bayer", scenes, illuminant=light) for light in ("D65", "A")}
model = l3.Lights.of({light: train(own, method="global", effort=0.1) for light, own in examples.items()})

capture = simulate("bayer", "still-life", illuminant="A")
print(f"The light is estimated as {model.estimate(capture.raw)}")
for light in model.members:
    print(f"Rendered for {light}: {snr_db(capture.ideal, model.under(light).render(capture.raw)):.1f} dB")
