"""The releases, out of the repository's history, for tests of what they stored."""

import subprocess
from pathlib import Path

from .servers import need

ROOT = Path(__file__).parents[2]
RELEASES = {"0.1": "5aba831", "0.2": "b176056"}


def unpack_release(folder, release="0.1"):
    """Return a `PYTHONPATH` on which `effectful` and `tests` are the release's."""
    commit = RELEASES[release]
    archive = subprocess.run(["git", "archive", commit, "effectful", "tests"], cwd=ROOT, capture_output=True)
    need(archive.returncode == 0, f"this copy has no history with {commit} in it")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return str(folder)
