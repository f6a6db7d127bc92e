"""A worker may lack the driver's files, its cache and its login, so the driver can load what is pretrained for it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# By the kind of thing, "transformer" or "vectors", and by its name in the setting of that kind.
Provided = Mapping[tuple[str, str], Any]

_provided: ContextVar[Provided] = ContextVar("provided")


@contextmanager
def providing(loaded: Provided) -> Iterator[None]:
    """Within the block, fetching one of these things gives it as it was loaded."""
    token = _provided.set(loaded)
    try:
        yield
    finally:
        _provided.reset(token)


def provided(kind: str, name: str) -> Any:
    """Return the thing of this kind and name, or None if it has to be fetched."""
    return _provided.get({}).get((kind, name))
