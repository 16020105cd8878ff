"""Any source of examples, for a network and a training loop of your own."""

import numpy as np
import torch
from torch import Tensor

from l3.errors import L3Error
from l3.training.data.dataset import Examples, check_examples

MAX_SIDE = 4096


class Dataset(torch.utils.data.Dataset[dict[str, Tensor]]):
    """`length` random crops of `examples`, each `side` pixels square and starting at the tile's first pixel.

    An item holds float32 tensors:

    - `mosaic`, 1×S×S, with black at 0 and white at 1, as `compare` gives a frame to a torch module;
    - `ideal`, O×S×S, in the units of `examples.output`;
    - `weight`, 1×S×S: an error times this is how much it shows;
    - `noise`: the shot and the read noise, as in `l3.Noise`.

    An item depends on `seed` and its number alone, so it repeats with any order and any number of workers.
    Give each epoch another `seed` for new crops. `held_out` draws from the pictures that training leaves out.

        loader = torch.utils.data.DataLoader(Dataset(Simulated("rgbw")), batch_size=16, num_workers=2)
    """

    def __init__(
        self, examples: Examples, side: int = 64, length: int = 1000, *, seed: int = 0, held_out: bool = False
    ) -> None:
        check_examples(examples)
        limits = ("side", side, 2, MAX_SIDE), ("length", length, 1, 2**62), ("seed", seed, 0, 2**62)
        for name, value, low, high in limits:
            if not (isinstance(value, int | np.integer) and low <= value <= high):
                raise L3Error(
                    f"a dataset's {name} cannot be {value!r}. Give a whole number, {low} to {high}."
                )
        self.examples, self.side, self.seed, self.held_out = examples, side, seed, held_out
        self._numbers = range(length)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: int) -> dict[str, Tensor]:
        rng = np.random.default_rng([self.seed, self._numbers[index]])
        batch = self.examples.draw(rng, 1, self.side, self.held_out)
        parts = {
            "mosaic": batch.mosaics,
            "ideal": np.moveaxis(batch.ideals[0], 2, 0),
            "weight": batch.error_weight,
            "noise": batch.noises[0],
        }
        return {name: torch.from_numpy(np.array(part, np.float32, order="C")) for name, part in parts.items()}
