"""Train a small U-Net on our examples, and compare it with our own methods."""

import torch
from torch import nn
from torch.nn import functional

from l3.training import Dataset, Simulated
from l3.training.evaluation import compare


def block(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, padding=1), nn.ReLU())


class UNet(nn.Module):
    """From N×1×H×W mosaics to N×3×H×W. It works on 2×2 tiles, over their local level."""

    def __init__(self, width: int = 16) -> None:
        super().__init__()
        self.down, self.middle, self.up = block(4, width), block(width, width), block(2 * width, width)
        self.last = nn.Conv2d(width + 4, 12, 3, padding=1)

    def forward(self, mosaic: torch.Tensor) -> torch.Tensor:
        tiles = functional.pixel_unshuffle(mosaic, 2)
        level = functional.avg_pool2d(tiles.abs().mean(1, keepdim=True), 3, 1, 1) + 1e-3
        fine = self.down(tiles := tiles / level)
        coarse = functional.interpolate(self.middle(functional.avg_pool2d(fine, 2)), scale_factor=2)
        features = self.up(torch.cat([fine, coarse], 1))
        return functional.pixel_shuffle(self.last(torch.cat([features, tiles], 1)) * level, 2)


torch.manual_seed(0)
examples = Simulated("bayer", ["dead-leaves:1", "dead-leaves:2"], luminances_cd_m2=20)
unet, loader = UNet(), torch.utils.data.DataLoader(Dataset(examples, side=32, length=800), batch_size=4)
optimiser = torch.optim.Adam(unet.parameters(), 0.01)
schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, len(loader))
for batch in loader:
    optimiser.zero_grad()
    ((unet(batch["mosaic"]) - batch["ideal"]) * batch["weight"]).abs().mean().backward()
    optimiser.step()
    schedule.step()

methods = {"U-Net": unet, "basic": "basic", "global": "global"}
results = compare(["bayer"], methods=methods, scenes=["text"], luminances_cd_m2=[20], effort=0.02, workers=1)
for row in results.summary():
    print(f"S-CIELAB of {row['method']}: {row['scielab']:.2f}")
