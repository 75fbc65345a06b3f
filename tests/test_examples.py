"""Each example runs as a script and prints what it should."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
OUTPUT = {
    "cursor": ["tea 3", "jam unknown at step 2", "water 0", "honey unknown at step 4"],
    "derived_operators": ["[20, -20]", "turn 1", "turn 2", "turn 3"],
    "early_exit": ["24", "0"],
    "generators": ["[1, 2, 3, 4, 5]", "[2, 3, 4, 5]"],
    "migration": ["the survey began on earth and ended on mars"],
    "nub": ["[1, 3, 2]"],
    "queens": ["92 solutions, such as (0, 4, 7, 5, 2, 6, 1, 3)"],
    "scheduler": ["ping 0", "pong 0", "ping 1", "pong 1", "ping 2"],
}


@pytest.mark.long
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.stem)
def test_example(script):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "-Werror", script], capture_output=True, text=True, env=environment)
    assert (done.returncode, done.stderr, done.stdout.splitlines()) == (0, "", OUTPUT[script.stem])
