"""Fine-tune a shipped neural filter with another loss: S-CIELAB in place of the squared error."""

import tempfile
from pathlib import Path

import torch
from PIL import Image
from skimage import data

import l3
from l3.training import SCIELAB, Photographs, train

shipped = l3.load("bayer-srgb-neural-fast")
loss = SCIELAB(shipped.output)
with tempfile.TemporaryDirectory() as folder:
    for picture in data.astronaut, data.chelsea, data.rocket:
        Image.fromarray(picture()).save(Path(folder, f"{picture.__name__}.png"))
    examples = Photographs("RGGB", folder, sigma=8)  # noise, which the shipped filter has never seen
    tuned = train(examples, method="neural", start=shipped, loss=loss, effort=0.3)

photo = torch.tensor(data.coffee()[100:300, 200:400], dtype=torch.float32)
noisy = (photo + 8 * torch.randn(photo.shape, generator=torch.Generator().manual_seed(0))).clip(0, 255)
for name, model in ("Shipped", shipped), ("Fine-tuned", tuned):
    image = torch.from_numpy(model.render(model.input.cfa.sample(noisy.numpy())))
    print(f"{name}: {loss(image.movedim(2, 0)[None], photo.movedim(2, 0)[None] / 255).item():.2f} ΔE")
