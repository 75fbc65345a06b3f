"""Due times and labels for a store that has only the methods of `Store`."""

import inspect
import time
from collections.abc import Callable
from typing import cast

from .._indexing import IndexedStore
from .._protocol import Notifying, Store
from .store import Adapter, NotifyingAdapter


def indexed(store: Store, *, clock: Callable[[], float] = lambda: time.time()) -> IndexedStore:
    """The store itself if it keeps an index, and otherwise an adapter. `clock` should agree with the store's."""
    if _keeps_an_index(store):
        return cast(IndexedStore, store)
    return (NotifyingAdapter if isinstance(store, Notifying) else Adapter)(store, clock)


def _keeps_an_index(store: Store) -> bool:
    """A subclass or a wrapper can have the other methods, and yet a `write` of its own that takes no index."""
    if not all(callable(getattr(store, name, None)) for name in ("take", "find", "wake")):
        return False
    nearest = next((vars(kind) for kind in type(store).__mro__ if vars(kind).keys() & {"read", "take"}), None)
    if nearest and "take" not in nearest:  # Its own `read` may decode records, which `take` would hand over raw.
        return False
    parameters = inspect.signature(store.write).parameters
    return "index" in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())
