"""`--method neural`: gated linear filters, trained with Lightning on examples drawn on the fly."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from torch import Tensor

from l3.errors import L3Error
from l3.images import view
from l3.models.base import Model
from l3.models.neural_model import NeuralModel
from l3.training.data.dataset import Batch, Examples
from l3.training.data.remosaic import Remosaic, finished
from l3.training.loss import picture_error, rms_error, visible_error
from l3.training.neural import LaterProcess, checkpoint
from l3.training.neural.devices import quiet_lightning, trainer_on_devices
from l3.training.neural.head_start import imitate, shipped_for
from l3.training.neural.learner import Learner
from l3.training.neural.presets import plan_for
from l3.training.neural.soap import Soap
from l3.training.settings import Settings
from l3.util.progress import track

_UNSCORED_RIM = 2
_VALIDATION_BATCHES = 8
_EPOCH_STEPS = 1000  # between validations and checkpoints
_WARM_UP_STEPS = 50
_SHRINKAGE = 1.5  # e-folds by which weight decay alone would shrink a weight over a whole training
_LEAST_PHOTOGRAPH_ERROR, _LEAST_SENSOR_ERROR = 0.0045, 1e-3  # or flat crops would count the most


def train_filter(examples: Examples, settings: Settings, recipe: dict[str, Any]) -> Model:
    """Train, or continue from the checkpoint in `settings.log_dir`. Only the first process returns."""
    with torch.random.fork_rng([]), quiet_lightning():
        torch.manual_seed(settings.seed)
        task = _Task(examples, settings, recipe)
        trainer = trainer_on_devices(
            settings,
            max_epochs=math.ceil((task.steps - task.step) / task.epoch_steps),
            limit_train_batches=task.epoch_steps,
            logger=TensorBoardLogger(Path(settings.log_dir), "", "") if settings.log_dir else False,
        )
        try:
            trainer.fit(task)
        except SystemExit:
            # Lightning turns Ctrl-C into an exit.
            if trainer.interrupted:
                raise KeyboardInterrupt(task.what_is_kept()) from None
            raise
    if not trainer.is_global_zero:
        raise LaterProcess(task.model())
    return task.model()


class _Task(lightning.LightningModule):
    def __init__(self, examples: Examples, settings: Settings, recipe: dict[str, Any]) -> None:
        super().__init__()
        self.automatic_optimization = False
        start = shipped_for(examples)
        self.examples, self.settings, self.recipe = examples, settings, recipe
        self.plan = plan = plan_for(examples, settings, head_start=start is not None)
        self.learner = Learner(
            examples,
            plan.size,
            plan.passes,
            np.random.default_rng(settings.seed),
            start.floor if start else None,
        )
        if start:
            imitate(self.learner, start)
        epochs = math.ceil(plan.steps / _EPOCH_STEPS)
        self.epoch_steps = math.ceil(plan.steps / epochs)
        self.step, self.steps = 0, epochs * self.epoch_steps
        self.validation: dict[str, float] = {}
        self.checkpoint = Path(settings.log_dir, checkpoint.NAME) if settings.log_dir else None
        self.moments: dict[str, Tensor] = {}
        if settings.resume:
            self.step, self.validation, self.moments = checkpoint.restore(
                self.checkpoint, recipe, self.learner
            )

    def model(self) -> Model:
        examples = self.examples
        model = NeuralModel(
            input=examples.input,
            output=examples.output,
            noise=examples.noise,
            method="neural",
            recipe=self.recipe,
            validation=self.validation,
            filter=self.learner.filter(),
        )
        return finished(model, examples)

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        learned = [weight for weight in self.parameters() if weight.requires_grad]
        decay = min(2 * _SHRINKAGE / (self.plan.rate * self.steps), 0.05)
        optimisers = [
            Soap([weight for weight in learned if weight.ndim == 3], self.plan.rate, decay),
            torch.optim.Adam(
                [each for each in learned if each.ndim < 3], self.plan.rate, (0.9, 0.99), fused=True
            ),
        ]
        checkpoint.load_moments(optimisers, self.moments)
        return optimisers

    def train_dataloader(self) -> "_Stream":
        return _Stream(self)

    def val_dataloader(self) -> list[Batch]:
        rng = np.random.default_rng(0)
        return _Batches(self.draw(rng, held_out=True) for _ in range(_VALIDATION_BATCHES))

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        return batch  # each array moves where it is used

    def draw(self, rng: np.random.Generator, held_out: bool = False) -> Batch:
        return self.examples.draw(
            rng, self.plan.crops, self.plan.side + 2 * self.learner.network.border, held_out
        )

    def on_train_start(self) -> None:
        show = self.settings.progress and self.trainer.is_global_zero
        self.ticks = track(range(self.step, self.steps), "Training the filter", show=show)
        next(self.ticks, None)

    def training_step(self, batch: Batch) -> None:
        loss = self._loss(batch)[0]
        if not torch.isfinite(loss):
            raise L3Error(
                f"the loss diverged at step {self.step}. Look for infinite or huge values in the training "
                f"data, or try another --seed. {self.what_is_kept()}".rstrip()
            )
        self.manual_backward(loss)
        groups = [optimiser.param_groups[0] for optimiser in self.trainer.optimizers]
        torch.nn.utils.clip_grad_norm_(
            [weight for group in groups for weight in group["params"]], 0.5, foreach=True
        )
        share = min((self.step + 1) / _WARM_UP_STEPS, 1) * (1 - self.step / self.steps)
        for optimiser, group in zip(self.trainer.optimizers, groups, strict=True):
            group["lr"] = self.plan.rate * share
            optimiser.step()
            optimiser.zero_grad()
        self.step += 1
        next(self.ticks, None)
        if self.logger and self.step % 10 == 0:
            self.logger.log_metrics({"loss/training": loss.item()}, self.step)

    def on_validation_epoch_start(self) -> None:
        self.scores: list[Tensor] = []

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        loss, estimate, ideal = self._loss(batch)
        self.scores.append(torch.stack([loss, (estimate - ideal).square().mean()]))
        if batch_idx == 0 and isinstance(self.logger, TensorBoardLogger):
            pairs = torch.cat([ideal, estimate], 2).permute(0, 2, 3, 1).cpu().numpy()
            sheet = np.hstack([view(pair, self.examples.output) for pair in pairs])
            self.logger.experiment.add_image("ideal above estimate", sheet, self.step, dataformats="HWC")

    def on_validation_epoch_end(self) -> None:
        loss, mse = self.trainer.strategy.reduce(torch.stack(self.scores).mean(0)).tolist()
        if not math.isfinite(loss):
            return  # the next step reports it, and the checkpoint stays good
        self.validation = {"mse": mse, "loss": loss}
        if self.logger:
            self.logger.log_metrics({"loss/validation": loss, "mse/validation": mse}, self.step)
        if self.checkpoint and self.trainer.is_global_zero:
            checkpoint.save(self.checkpoint, self.model(), self.step, self.learner, self.trainer.optimizers)

    def what_is_kept(self) -> str:
        if self.checkpoint and self.checkpoint.exists():
            return f"The last good checkpoint is {self.checkpoint}: use it as a model, or add --resume."
        return ""

    def _loss(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
        """The loss, the estimate and the ideal, over the pixels that are scored."""
        estimate = self.learner.forward(batch)[
            ..., _UNSCORED_RIM:-_UNSCORED_RIM, _UNSCORED_RIM:-_UNSCORED_RIM
        ]
        start, (height, width) = self.learner.network.border + _UNSCORED_RIM, estimate.shape[2:]
        scored = np.s_[:, start : start + height, start : start + width]
        ideal, weight = estimate.new_tensor(batch.ideals[scored]).movedim(3, 1), batch.error_weight[scored]
        if isinstance(self.examples, Remosaic):
            estimate = torch.lerp(ideal, estimate, estimate.new_tensor(self.examples.emphasis(height, width)))
        if batch.to_srgb is not None:
            matrices = estimate.new_tensor(batch.to_srgb)
            weights = estimate.new_tensor(weight)[:, None]
            errors = picture_error(
                *((matrices @ each.flatten(2)).view(each.shape) * weights for each in (estimate, ideal))
            )
        elif self.examples.is_colorimetric:
            whites = None if batch.whites is None else estimate.new_tensor(batch.whites)
            errors = visible_error(self.examples, estimate, ideal, estimate.new_tensor(weight), whites)
        else:
            least = _LEAST_SENSOR_ERROR if self.examples.linear else _LEAST_PHOTOGRAPH_ERROR
            errors = rms_error(estimate, ideal, estimate.new_tensor(weight), least)
        # The logarithm makes a tenth less error worth as much in bright light as in dim.
        return errors.log().mean(), estimate, ideal


class _Batches(list[Batch]):
    """One loader; Lightning would take a plain list for several."""


class _Stream:
    """An epoch's batches. They depend on its first step alone, so a resumed run repeats an unbroken one."""

    def __init__(self, task: _Task) -> None:
        self.task = task

    def __iter__(self) -> Iterator[Batch]:
        task = self.task
        rng = np.random.default_rng([task.settings.seed, task.global_rank, task.step])
        while True:
            yield task.draw(rng)
