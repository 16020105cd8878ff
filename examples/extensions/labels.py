"""Tell text from pictures in a mosaic, without rendering it."""

from l3.simulation import simulate
from l3.training import Simulated, train
from l3.training.labels import Labeller

labels = {"text:1": 1, "text:2": 1, "dead-leaves:1": 0, "dead-leaves:2": 0}
model = train(Simulated("bayer", list(labels)), preset="fast", effort=0.1)
labeller = Labeller(model, [(simulate("bayer", scene).raw, label) for scene, label in labels.items()])

for scene in "text", "still-life":
    print(f"{scene}: {labeller.label(simulate('bayer', scene).raw).mean():.0%} is labelled as text")
