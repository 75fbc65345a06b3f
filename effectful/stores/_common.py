"""Defaults and checks that the stores share."""

import math

from ._protocol import StoreUnavailable

TIMEOUT = 3.0
BATCH = 256  # Ids that a scan fetches at a time.
LAST_ID = "\x7f" * 101  # It sorts after every id, since those are ASCII and shorter.


def checked_timeout(seconds: float) -> float:
    if not 0 < seconds < math.inf:
        raise ValueError(f"A store's timeout must be a positive number of seconds, not {seconds!r}.")
    return seconds


def check_schema(found: int, known: int, part: str = "schema") -> None:
    """Refuse data whose layout this release does not know, before anything can damage it."""
    if found != known:
        raise StoreUnavailable(
            f"The store has {part} version {found}, but this release of effectful knows only version "
            f"{known}. Upgrade effectful-web, or use another store."
        )
