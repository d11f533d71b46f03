"""Telling the caller how many tasks are done, wherever they run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .._progress import progress_bar
from ._shuffle import current_client, current_worker

_listeners: dict[str, Callable[[str], None]] = {}


def announce(topic: str, step: str) -> None:
    if (worker := current_worker()) is not None:
        worker.log_event(topic, step)
    elif (listener := _listeners.get(topic)) is not None:
        listener(step)


@contextmanager
def listening(progress: Any, topic: str, total: int) -> Iterator[None]:
    """Count the steps announced. One that is done again counts once."""
    seen: set[str] = set()
    client = current_client() if progress else None
    with progress_bar(progress, total) as advance:

        def note(step: str) -> None:
            if step not in seen:
                seen.add(step)
                advance(1)

        _listeners[topic] = note
        if client is not None:
            client.subscribe_topic(topic, lambda event: note(event[1]))
        try:
            yield
        finally:
            _listeners.pop(topic, None)
            if client is not None and client.status == "running":
                client.unsubscribe_topic(topic)
        if len(seen) < total:
            advance(total)
