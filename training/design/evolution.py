"""An evolutionary search over a space, which remembers its scores and so resumes."""

import json
import math
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path

import numpy as np

from l3.training.design.screening import Screens
from l3.training.design.space import Candidate, Space
from l3.util.progress import track

_ROUNDS = 40
_RANDOM_SHARE = 0.15  # of the rounds
_SMALLEST_ROUND = 16
_TASK_SIZE = 8
_TRIES = 20  # for each new candidate, before a small space counts as used up
_WIDEST_RANK, _NARROWEST_RANK = 0.04, 0.002  # the mean rank of a parent, as a share of the budget


def search(
    screen: Screens,
    pool: Executor,
    budget: int,
    *,
    seed: int = 0,
    journal: Path | None = None,
    progress: bool = True,
) -> dict[Candidate, list[float]]:
    """Up to `budget` different candidates, best first, with their error at each luminance.

    What is proposed depends on the seed and the scores alone. So a search that is run again takes the same
    path, at no cost while it finds the scores in its `journal`, and on any number of workers.
    """
    rng, known = np.random.default_rng(seed), _read(journal)
    scored: dict[Candidate, list[float]] = {}
    size = max(_SMALLEST_ROUND, math.ceil(budget / _ROUNDS))
    for spent in track(range(0, budget, size), "Screening", show=progress):
        rank = budget * _WIDEST_RANK * (_NARROWEST_RANK / _WIDEST_RANK) ** (spent / budget)
        parents = list(scored) if spent >= _RANDOM_SHARE * budget else []
        batch = _propose(screen.space, rng, min(size, budget - spent), scored, parents, rank)
        fresh = [candidate for candidate in batch if candidate not in known]
        tasks = [fresh[start : start + _TASK_SIZE] for start in range(0, len(fresh), _TASK_SIZE)]
        for task, scores in zip(tasks, pool.map(screen.scores, tasks), strict=True):
            known.update(zip(task, scores, strict=True))
            _append(journal, task, scores)
        scored |= {candidate: known[candidate] for candidate in batch}
        scored = dict(sorted(scored.items(), key=lambda item: (sum(item[1]), item[0])))
        if parents and not batch:
            break
    return scored


def _propose(
    space: Space,
    rng: np.random.Generator,
    count: int,
    seen: dict[Candidate, list[float]],
    parents: list[Candidate],
    rank: float,
) -> list[Candidate]:
    start = None if seen else space.starting_candidate()
    batch = {} if start is None else {start: None}
    for attempt in range(count * _TRIES):
        if len(batch) == count:
            break
        if parents:
            # Once the best have no new neighbours, look further down.
            reach = (1 + rank) * (1 + attempt / count)
            candidate = space.vary(parents[int(rng.exponential(reach)) % len(parents)], rng)
        else:
            candidate = space.draw(rng)
        if candidate not in seen and space.allows(candidate):
            batch[candidate] = None
    return list(batch)


def _read(journal: Path | None) -> dict[Candidate, list[float]]:
    known = {}
    with suppress(OSError):
        for line in journal.read_bytes().splitlines() if journal else []:
            with suppress(ValueError, TypeError):  # a line that an interruption cut short
                sites, bands, scores = json.loads(line)
                known[Candidate(tuple(sites), tuple(map(tuple, bands)))] = scores
    return known


def _append(journal: Path | None, candidates: list[Candidate], scores: list[list[float]]) -> None:
    if journal is not None:
        lines = [
            "\n" + json.dumps([*candidate, own]) for candidate, own in zip(candidates, scores, strict=True)
        ]
        with suppress(OSError):  # without a cache, the search only cannot resume
            journal.parent.mkdir(parents=True, exist_ok=True)
            with journal.open("a", encoding="utf-8") as file:
                file.write("".join(lines))
