"""`--method neural`: gated linear filters, trained by gradient descent on examples drawn on the fly."""

import math
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from l3.errors import L3Error
from l3.images import view
from l3.models.base import Model
from l3.models.neural_model import NeuralModel
from l3.training.data.camera_stage import as_whole_frame
from l3.training.data.dataset import Batch, Examples
from l3.training.neural import LaterProcess, checkpoint
from l3.training.neural.devices import Processes
from l3.training.neural.head_start import head_start, imitate
from l3.training.neural.learner import Learner
from l3.training.neural.presets import plan_for
from l3.training.neural.recurrence import Recurrence
from l3.training.neural.soap import Soap
from l3.training.settings import Settings
from l3.util.progress import track

_WHOLE_FRAME_SHARE = 0.4  # of crops; a filter that has seen no frame's edge takes its noise for detail
_VALIDATION_BATCHES = 8
_EPOCH_STEPS = 1000  # between validations and checkpoints
_WARM_UP_STEPS = 50
_SHRINKAGE = 1.5  # e-folds by which weight decay alone would shrink a weight over a whole training
_LARGEST_HEAP_BLOCK = 31 << 20


def train_filter(examples: Examples, settings: Settings, recipe: dict[str, Any]) -> Model:
    """Train, or continue from the checkpoint in `settings.log_dir`. Only the first process returns."""
    # Once glibc has freed so large a block, it keeps a step's memory for the next, and saves its page faults.
    np.empty(_LARGEST_HEAP_BLOCK, np.uint8)
    with torch.random.fork_rng([]), ExitStack() as stack:
        torch.manual_seed(settings.seed)
        training = _Training(examples, settings, recipe)
        if settings.log_dir and not training.processes.rank:
            from torch.utils.tensorboard import SummaryWriter

            training.log = stack.enter_context(SummaryWriter(str(settings.log_dir)))
        try:
            training.run()
        except KeyboardInterrupt:
            raise KeyboardInterrupt(training.what_is_kept()) from None
    if training.processes.rank:
        raise LaterProcess(training.model())
    return training.model()


class _Training:
    def __init__(self, examples: Examples, settings: Settings, recipe: dict[str, Any]) -> None:
        self.examples, self.settings, self.recipe = examples, settings, recipe
        self.processes, start = Processes(settings), head_start(examples, settings.start, settings.temporal)
        self.plan = plan = plan_for(examples, settings, start)
        rng = np.random.default_rng(settings.seed)
        self.learner = Learner(examples, plan.size, plan.passes, rng, start.floor if start else None)
        if start:
            imitate(self.learner, start)
        self.learner.to(self.processes.device)
        self.recurrence = (
            Recurrence(examples, self.learner, plan.crops, plan.side) if settings.temporal else None
        )
        if isinstance(settings.loss, torch.nn.Module):
            settings.loss.to(self.processes.device)
        self.weights = [weight for weight in self.learner.parameters() if weight.requires_grad]
        decay = min(2 * _SHRINKAGE / (plan.rate * plan.steps), 0.05)
        self.optimisers = [
            Soap([weight for weight in self.weights if weight.ndim == 3], plan.rate, decay),
            torch.optim.Adam(
                [each for each in self.weights if each.ndim < 3], plan.rate, (0.9, 0.99), fused=True
            ),
        ]
        self.log: Any = None
        self.validation: dict[str, float] = {}
        self.step, self.checkpoint = 0, Path(settings.log_dir, checkpoint.NAME) if settings.log_dir else None
        if settings.resume:
            self.step = checkpoint.restore(self.checkpoint, recipe, self.learner, self.optimisers)

    def run(self) -> None:
        steps, show = self.plan.steps, self.settings.progress and not self.processes.rank
        for step in track(range(self.step, steps), "Training the filter", show=show):
            # What is drawn depends on the step alone, so a resumed run repeats an unbroken one.
            self._descend(
                self._render(np.random.default_rng([self.settings.seed, self.processes.rank, step]))
            )
            self.step += 1
            if self.step % _EPOCH_STEPS == 0 and self.step < steps:
                self._validate()
        self._validate()

    def model(self) -> Model:
        examples = self.examples
        model = NeuralModel(
            input=examples.input,
            output=examples.output,
            noise=examples.noise,
            method="neural",
            recipe=self.recipe,
            validation=self.validation,
            graph=self.learner.frozen(),
        )
        return examples.target.finished(model)

    def what_is_kept(self) -> str:
        if self.checkpoint and self.checkpoint.exists():
            return f"The last good checkpoint is {self.checkpoint}: use it as a model, or add --resume."
        return ""

    def _render(self, rng: np.random.Generator, held_out: bool = False) -> Iterable[tuple[Tensor, Batch]]:
        """The images of fresh crops, with their batch: one pair, or one for each of some frames."""
        if self.recurrence:
            return self.recurrence.held_out(rng) if held_out else self.recurrence.step(rng, self.step)
        side = self.plan.side + 2 * self.learner.network.border
        batch = self.examples.draw(rng, self.plan.crops, side, held_out)
        if self.learner.root_matrix is not None and not held_out:
            rim = self.learner.network.border + self.plan.rim
            for number in np.flatnonzero(rng.random(self.plan.crops) < _WHOLE_FRAME_SHARE):
                batch.mosaics[number] = as_whole_frame(batch.mosaics[number], self.examples.input.cfa, rim)
        return [(self.learner.forward(batch), batch)]

    def _descend(self, frames: Iterable[tuple[Tensor, Batch]]) -> None:
        loss = torch.stack([self._loss(*frame)[0] for frame in frames]).mean()
        torch.autograd.backward(loss)
        self.processes.average([weight.grad for weight in self.weights if weight.grad is not None])
        if not torch.isfinite(loss + torch.nn.utils.clip_grad_norm_(self.weights, 0.5, foreach=True)):
            raise L3Error(
                f"the loss diverged at step {self.step}. Look for infinite or huge values in the training "
                f"data or the loss, or try another --seed. {self.what_is_kept()}".rstrip()
            )
        share = min((self.step + 1) / _WARM_UP_STEPS, 1) * (1 - self.step / self.plan.steps)
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = self.plan.rate * share
            optimiser.step()
            optimiser.zero_grad()
        if self.log and self.step % 10 == 0:
            self.log.add_scalar("loss/training", loss.item(), self.step)

    @torch.no_grad()
    def _validate(self) -> None:
        rng, scores = np.random.default_rng(0), []
        with self.learner.watching():
            frames = [frame for _ in range(_VALIDATION_BATCHES) for frame in self._render(rng, held_out=True)]
        for frame in frames:
            loss, estimate, ideal = self._loss(*frame)
            scores.append([loss.item(), (estimate - ideal).square().mean().item()])
        if not math.isfinite(np.sum(scores)):
            return  # the next step reports it, and the checkpoint stays good
        self.validation = dict(zip(("loss", "mse"), np.mean(scores, axis=0).tolist(), strict=True))
        if self.log and self.checkpoint:
            for name, value in self.validation.items():
                self.log.add_scalar(f"{name}/validation", value, self.step)
            pairs = torch.cat([ideal, estimate], 2).permute(0, 2, 3, 1).cpu().numpy()
            sheet = np.hstack([view(pair, self.examples.output) for pair in pairs])
            self.log.add_image("ideal above estimate", sheet, self.step, dataformats="HWC")
            checkpoint.save(self.checkpoint, self.model(), self.step, self.learner, self.optimisers)

    def _loss(self, image: Tensor, batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
        """The loss, the estimate and the ideal, over the pixels that are scored."""
        rim = slice(self.plan.rim, -self.plan.rim)
        estimate, start = image[..., rim, rim], self.learner.network.border + rim.start
        batch = batch.within(*(slice(start, start + size) for size in estimate.shape[2:]))
        ideal = estimate.new_tensor(batch.ideals).movedim(3, 1)
        if self.settings.loss:
            loss = self.settings.loss(estimate, ideal)
            if not isinstance(loss, Tensor) or (estimate.requires_grad and not loss.requires_grad):
                raise L3Error(
                    "the loss has no gradient. Return a tensor that torch computed from the estimate."
                )
            return loss.mean(), estimate, ideal
        # The logarithm makes a tenth less error worth as much in bright light as in dim.
        return self.examples.target.errors(estimate, ideal, batch).log().mean(), estimate, ideal
