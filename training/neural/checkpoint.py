"""A training's checkpoint: a model file that also holds the raw weights and the optimisers' moments."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import nn
from torch.optim import Optimizer

from l3.errors import L3Error
from l3.models import file_format
from l3.models.base import Model

NAME = "last.l3"


def save(path: Path, model: Model, step: int, learner: nn.Module, optimisers: Sequence[Optimizer]) -> None:
    state = {f"weight/{name}": value for name, value in learner.state_dict().items()} | {
        f"moment/{number}/{place}/{key}": value
        for number, optimiser in enumerate(optimisers)
        for place, moments in optimiser.state_dict()["state"].items()
        for key, value in moments.items()
    }
    arrays = {name: value.cpu().numpy() for name, value in state.items()}
    file_format.write(path, model.header() | {"step": step}, model.tensors() | arrays)


def restore(
    path: Path | None, recipe: dict[str, Any], learner: nn.Module, optimisers: Sequence[Optimizer]
) -> int:
    """Load the weights and the moments, and give the step."""
    if not (path and path.exists()):
        raise L3Error(f"{path or NAME}: there is no checkpoint to resume. Start without --resume.")
    header, arrays = file_format.read(path)
    if header["recipe"] != recipe or "step" not in header:
        raise L3Error(
            f"{path}: belongs to a training with other data or settings, or to another version of l3. "
            "Repeat that command with --resume, or start without it."
        )
    learner.load_state_dict({name: torch.tensor(arrays[f"weight/{name}"]) for name in learner.state_dict()})
    for name in (name for name in arrays if name.startswith("moment/")):
        _, number, place, key = name.split("/")
        optimiser, value = optimisers[int(number)], torch.tensor(arrays[name])
        weight = optimiser.param_groups[0]["params"][int(place)]
        optimiser.state[weight][key] = (value.reshape(()) if key == "step" else value).to(weight.device)
    return int(header["step"])
