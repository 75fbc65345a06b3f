"""The first release, out of the repository's history, for tests of what it stored."""

import subprocess
from pathlib import Path

from .servers import need

ROOT = Path(__file__).parents[2]
RELEASE = "5aba831"


def unpack_release(folder):
    """Return a `PYTHONPATH` on which `effectful` and `tests` are the release's."""
    archive = subprocess.run(["git", "archive", RELEASE, "effectful", "tests"], cwd=ROOT, capture_output=True)
    need(archive.returncode == 0, f"this copy has no history with {RELEASE} in it")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return str(folder)
