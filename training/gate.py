"""`--method l3`: learn which filter a patch should get, from the error that each would make.

A soft gate and one linear expert a class are trained together. Only the gate is kept; the filters are then
refitted in closed form.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

from l3.arrays import Array
from l3.errors import L3Error
from l3.progress import track
from l3.table import Gate
from l3.training.patches import Patches, PatchSource

BATCH = 512
POOL = 1 << 17
REUSE = 2
EXPERT_SIDE = 8
RATE, ERATE, BRATE = 0.02, 0.003, 0.03
FADE = 0.5
BALANCE = 0.02
COLOUR = 0.0
START = 8
GROW = 0.5
POW = 0.5
SHARP = 1.0
FLOOR = 0.1
WHITEN = 0.5
MUON = False
KEEP = 0.99


@dataclass(frozen=True)
class _Frame:
    """Fixed linear maps that make one group (a kind in one saturation case) easy to learn."""

    to_gate: Array  # taps → whitened gate inputs
    to_experts: Array  # detail → whitened expert inputs
    baseline: Array  # detail → what one linear filter explains of the residual
    to_targets: Array  # the rest → its principal components


def _whitener(rows: Array, power: float = 0.5) -> Array:
    values, vectors = np.linalg.eigh((rows.T @ rows).astype(np.float64) / len(rows))
    keep = values > values[-1] * 1e-6
    matrix = (vectors[:, keep] * values[keep] ** -power) @ vectors[:, keep].T
    return np.asarray(matrix / np.sqrt(np.mean(np.square(rows @ matrix)) + 1e-30), np.float32)


def learn_gate(source: PatchSource, features: int, classes: int, steps: int, seed: int, log=None) -> Gate:
    rng = np.random.default_rng(seed)
    generator = torch.Generator().manual_seed(seed)
    geometry, noise = source.geometry, source.noise
    taps, kinds = geometry.taps, source.kinds
    offsets = np.abs(np.arange(geometry.patch) - (geometry.patch - 1) / 2)
    inner = (np.maximum.outer(offsets, offsets) < EXPERT_SIDE / 2).ravel()
    window = np.exp(-np.add.outer(offsets**2, offsets**2) / 2 / 2.0**2).ravel().astype(np.float32)
    axes = np.kron(np.eye(geometry.block**2, dtype=np.float32), source.examples.error_axes.T)
    cases = len(source.contexts) // source.contexts.bands

    def size(patches):
        return np.sqrt(
            np.einsum("nt,nt->n", patches.detail, patches.detail) / taps + noise[patches.contexts] ** 2
        )

    frames = []
    for kind, patches in enumerate(source.draw(rng, POOL)):
        scale = 1 / size(patches)[:, None]
        centring = source.centring(kind)
        to_gate = centring @ _whitener(patches.taps @ centring * scale, WHITEN)
        neutral = np.minimum(source.examples.input.neutral, 1e9).astype(np.float32)
        tint = source.means(kind) @ (
            np.eye(len(neutral), dtype=np.float32) - np.outer(neutral, neutral) / (neutral @ neutral)
        )
        to_gate = np.hstack([to_gate, COLOUR * tint])
        for case in range(cases):
            rows = np.flatnonzero(patches.contexts // source.contexts.bands == case)
            weight = np.sqrt(scale[rows] * patches.visibility[rows, None])
            detail, residual = patches.detail[rows], patches.residual[rows] @ axes
            baseline = np.linalg.lstsq(detail * weight, residual * weight, rcond=1e-4)[0]
            rest = (residual - detail @ baseline) * scale[rows]
            values, vectors = np.linalg.eigh(rest.T @ rest / len(rest))
            if not frames:
                targets = int(np.searchsorted(np.cumsum(values[::-1]), KEEP * values.sum())) + 1
                unit = np.sqrt(values.sum() / targets)
            to_experts = np.eye(taps, dtype=np.float32)[:, inner] @ _whitener(detail[:, inner] * scale[rows])
            frames.append(_Frame(to_gate, to_experts, baseline, vectors[:, -targets:] / unit))

    def batches() -> Iterator[list[Tensor]]:
        per = max(BATCH // len(frames), 128)
        while True:
            pools = []
            for kind, patches in enumerate(source.draw(rng, POOL)):
                for case in range(cases):
                    frame = frames[kind * cases + case]
                    rows = np.flatnonzero(patches.contexts // source.contexts.bands == case)
                    detail, scale = patches.detail[rows], 1 / size(patches)[rows, None]
                    target = (patches.residual[rows] @ axes - detail @ frame.baseline) @ frame.to_targets
                    shown = patches.visibility[rows, None] / scale
                    pools.append(
                        torch.from_numpy(
                            np.hstack(
                                [
                                    patches.taps[rows] @ frame.to_gate * scale,
                                    noise[patches.contexts[rows], None] * scale,
                                    detail @ frame.to_experts * scale,
                                    target * scale,
                                    shown,
                                    np.full_like(shown, len(rows) / POOL),
                                ]
                            ).astype(np.float32)
                        )
                    )
            for _ in range(REUSE * POOL // (per * len(frames))):
                batch = torch.stack(
                    [pool[torch.randint(len(pool), (per,), generator=generator)] for pool in pools]
                )
                yield batch.split([to_gate.shape[1], 1, int(inner.sum()), targets, 1, 1], 2)

    def randn(*shape):
        return torch.randn(*shape, generator=generator)

    count = min(START, classes)
    extra = to_gate.shape[1] - taps
    A = (
        randn(kinds, to_gate.shape[1], features)
        * torch.from_numpy(np.append(window, np.ones(extra, np.float32)))[:, None]
    )
    A = nn.Parameter(A / A.norm(dim=1, keepdim=True))
    B = nn.Parameter(randn(kinds, features + 1, count) * 0.3 / math.sqrt(features))
    E = nn.Parameter(torch.zeros(len(frames), int(inner.sum()), targets * count))

    def optimiser():
        return torch.optim.Adam(
            [{"params": [A], "lr": RATE}, {"params": [B], "lr": BRATE}, {"params": [E], "lr": ERATE}],
            betas=(0.9, 0.99),
            fused=True,
        )

    opt = optimiser()
    doublings = math.ceil(math.log2(classes / count))
    splits = {int(steps * GROW * (i + 1) / doublings) for i in range(doublings)}
    typical = None
    for step, (x, sigma, z, t, shown, share) in zip(range(steps), batches()):
        if step in splits:
            new = min(classes - count, count)
            chosen = usage.argsort(1, descending=True)[:, :new]
            nudge = randn(kinds, features + 1, new) * 0.1 / math.sqrt(features)
            B = nn.Parameter(
                torch.cat([B.data, B.data.gather(2, chosen[:, None].expand(-1, features + 1, -1)) + nudge], 2)
            )
            e = E.data.unflatten(2, (targets, count))
            pick = chosen.repeat_interleave(cases, 0)[:, None, None].expand(*e.shape[:3], -1)
            E = nn.Parameter(torch.cat([e, e.gather(3, pick)], 3).flatten(2))
            count += new
            opt = optimiser()
        done = step / steps
        n = x.shape[1]
        h = torch.cat([(x.reshape(kinds, cases * n, -1) @ A).abs(), sigma.reshape(kinds, -1, 1)], 2)
        h = h / h.mean(2, keepdim=True)
        p = (((h - 1) @ B) * SHARP ** max(0, 2 * done - 1)).softmax(2)
        usage = p.mean(1)
        p = p.view(len(frames), n, count)
        error = (z @ E).view(len(frames), n, targets, count) - t[..., None]
        if typical is None:
            typical = (t.square().mean(2, keepdim=True) * shown.square()).median()
        w = shown.square() / (typical * targets)
        alone = ((error.square().sum(2) * w + FLOOR) ** POW * p).sum(2, keepdim=True)
        fade = min(1, done / FADE) if FADE else 1
        if fade < 1:
            mixed = ((error * p[:, :, None]).sum(3).square().sum(2, keepdim=True) * w + FLOOR) ** POW
            alone = fade * alone + (1 - fade) * mixed
        loss = (alone * share).mean(1).sum().log()
        total = loss - BALANCE * (1 - done) * (usage * count + 1e-3).log().mean()
        total.backward()
        for group, rate in zip(opt.param_groups, (RATE, BRATE, ERATE)):
            group["lr"] = rate * min(1, 2 * (1 - done))
        opt.step()
        opt.zero_grad()
        usage = usage.detach()
    a = np.stack([(frames[kind * cases].to_gate @ A[kind].detach().numpy()).T for kind in range(kinds)])
    # (h / mean(h) - 1) · B has the same argmax as h · (B - mean of B's rows)
    b = (B - B.sum(1, keepdim=True) / (features + 1)).detach().numpy().swapaxes(1, 2)
    return Gate(a.astype(np.float32), np.ascontiguousarray(b), noise)
