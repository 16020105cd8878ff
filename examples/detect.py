"""Find three materials in a six-band camera's frame, by spectral angle."""

from l3.simulation import load_scene, simulate
from l3.simulation.datasets import colour_checker
from l3.training import Simulated, train
from l3.training.reflectance import detect

model = train(Simulated("six-band", target="reflectance"), method="global", effort=0.25)
capture = simulate("six-band", load_scene("colour-chart"), luminance_cd_m2=300, target="reflectance")
targets = colour_checker().select("orange", "magenta", "purplish blue")
labels = detect(model.render(capture.raw), model.output, targets, max_angle_deg=8)
for number, name in enumerate(targets.names):
    print(f"{name}: {(labels == number).mean():.1%} of the frame")
