"""The secret that is generated beside a SQLite store."""

import contextlib
import os
import secrets
import tempfile
from pathlib import Path

from effectful import dumps


def secrets_in(path: Path) -> list[str]:
    """One secret a line. The file appears whole or not at all, so workers that start together agree on it."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=path.parent, prefix=path.name) as draft:  # mode 0600
            print(secrets.token_urlsafe(32), file=draft, flush=True)
            os.fsync(draft.fileno())
            with contextlib.suppress(FileExistsError):
                os.link(draft.name, path)
        with contextlib.suppress(OSError):  # a commit survives power loss only if its secret does. Windows cannot.
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    data = path.read_bytes()
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    found = [line.strip() for line in text.splitlines() if line.strip()]
    try:
        dumps(None, secret=found)
    except ValueError as error:
        raise ValueError(f"{path} must hold one secret a line, the newest last, but {error}") from None
    return found
