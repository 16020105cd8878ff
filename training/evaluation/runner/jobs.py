"""Running the work that the cache lacks."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, as_completed
from dataclasses import dataclass, replace
from typing import Any

from l3.training.evaluation.runner.cache import Cache
from l3.util.progress import track


class Transient(bytes):
    """A result that must not be cached."""


@dataclass(frozen=True)
class Job:
    """`work` takes the items whose keys the cache lacks, and returns a result for each.

    If it cannot be sent to a worker, it is done `here`.
    """

    work: Callable[[list[Any]], list[bytes]]
    items: dict[str, Any]
    here: bool = False


def run_jobs(
    jobs: Iterable[Job], pool: Executor, cache: Cache, label: str, progress: bool
) -> dict[str, bytes]:
    """Every job's results by key. Each is stored as it arrives, so an interrupted run loses little."""
    results: dict[str, bytes] = {}
    waiting, claimed = [], set[str]()  # jobs may share a key
    for job in jobs:
        items = {key: item for key, item in job.items.items() if key not in claimed}
        claimed.update(items)
        for key in items:
            if (content := cache.get(key)) is not None:
                results[key] = content
        if missing := {key: item for key, item in items.items() if key not in results}:
            waiting.append(replace(job, items=missing))
    for job, contents in track(_finished(waiting, pool), label, len(waiting), progress and bool(waiting)):
        for key, content in zip(job.items, contents, strict=True):
            if not isinstance(content, Transient):
                cache.put(key, content)
            results[key] = content
    return results


def _finished(jobs: list[Job], pool: Executor) -> Iterator[tuple[Job, list[bytes]]]:
    running: dict[Future[list[bytes]], Job] = {}
    for job in sorted(jobs, key=lambda job: job.here):
        if job.here:
            yield job, job.work(list(job.items.values()))
            continue
        future = pool.submit(job.work, list(job.items.values()))
        if future.done():  # this process did the work
            yield job, future.result()
        else:
            running[future] = job
    for future in as_completed(running):
        yield running[future], future.result()
