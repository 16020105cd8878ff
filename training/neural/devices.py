"""Where a filter trains: on which device, and with which other processes."""

import os
import warnings
from collections.abc import Sequence

import torch
from torch import Tensor

from l3.errors import L3Error
from l3.training.settings import Settings


class Processes:
    """This process among those that train together. Lightning's Fabric starts and joins the others."""

    def __init__(self, settings: Settings) -> None:
        # Apple's MPS lacks the double precision and the decompositions that training needs.
        kind = "cuda" if torch.cuda.is_available() and not settings.cpu else "cpu"
        self.device, self.rank, self._fabric = torch.device(kind), 0, None
        if settings.devices * settings.nodes == 1:
            return
        own_processes = _starts_own_processes(settings)
        from lightning.fabric import Fabric
        from lightning.fabric.plugins.environments.lightning import LightningEnvironment
        from lightning.fabric.utilities.exceptions import MisconfigurationException

        try:
            with warnings.catch_warnings(action="ignore"):  # advice for other kinds of training
                plugin = LightningEnvironment() if own_processes else None
                self._fabric = Fabric(
                    accelerator=kind,
                    strategy="ddp",
                    devices=settings.devices,
                    num_nodes=settings.nodes,
                    plugins=plugin,
                )
                self._fabric.launch()
        except (RuntimeError, ValueError, MisconfigurationException) as error:
            raise L3Error(f"cannot train on those devices: {error} Change --devices, or add --cpu.") from None
        self.device, self.rank = self._fabric.device, self._fabric.global_rank

    def average(self, tensors: Sequence[Tensor]) -> None:
        """Replace each tensor by its mean over the processes."""
        if self._fabric:
            means = self._fabric.strategy.all_reduce(torch.cat([each.flatten() for each in tensors]))
            for each, mean in zip(tensors, means.split([each.numel() for each in tensors]), strict=True):
                each.copy_(mean.view_as(each))


def _starts_own_processes(settings: Settings) -> bool:
    """Lightning takes any SLURM allocation for its own, though a job may hold many tasks for other work."""
    if "SLURM_NTASKS" not in os.environ:
        return False
    tasks = os.environ["SLURM_NTASKS"]
    if settings.nodes > 1 and tasks != str(settings.devices * settings.nodes):
        raise L3Error(
            f"SLURM started {tasks} tasks for {settings.nodes} nodes of {settings.devices} devices. "
            f"Use srun --nodes {settings.nodes} --ntasks-per-node {settings.devices}."
        )
    by_srun = "SLURM_STEP_ID" in os.environ and tasks == str(settings.devices) != "1"
    return settings.nodes == 1 and not by_srun
