"""Refine estimates of reflectance for one kind of scene, with a matrix for each class of colour."""

from l3.simulation import Setup, load_scene
from l3.training import Simulated, train
from l3.training.colour_classes import ColourClasses
from l3.training.evaluation.metrics import snr_db

general = Simulated("bayer", ["dead-leaves:1", "dead-leaves:2"], target="reflectance")
model = train(general, method="global", effort=0.1)

unseen, *scenes = (load_scene("still-life", size=(192, 256), seed=seed) for seed in range(5))
setup = Setup("bayer", target="reflectance")
captures = [setup.capture(scene, 200) for scene in scenes]
classes = ColourClasses((model.render(capture.raw), capture.ideal) for capture in captures)

capture = setup.capture(unseen, 200)
image = model.render(capture.raw)
print(f"As rendered: {snr_db(capture.ideal, image):.1f} dB")
print(f"Refined: {snr_db(capture.ideal, classes.refine(image)):.1f} dB")
