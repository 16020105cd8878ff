"""The one exception for a user's mistakes."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class L3Error(ValueError):
    """Bad input. The message names the file, the cause and the remedy."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put the name of a file in front of the errors raised by code that does not know it."""
    try:
        yield
    except L3Error as error:
        if str(error).startswith(f"{subject}:"):
            raise
        raise L3Error(f"{subject}: {error}") from None


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest choice, if any is near, and all of them."""
    names = list(choices)
    near = difflib.get_close_matches(word, names, n=1)
    return (f"Did you mean {near[0]!r}? " if near else "") + f"Choose from: {', '.join(names)}."
