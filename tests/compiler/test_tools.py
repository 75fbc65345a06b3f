"""Tracebacks, `inspect`, debuggers, coverage and type checkers see the user's own function."""

import inspect
import io
import os
import pdb
import subprocess
import sys
import traceback
from pathlib import Path

import coverage
import pytest

from effectful import resumable
from tests.support.driving import drive, pause


@resumable
async def documented(a: int, /, b: str = "b", *, c: float = 1.0) -> str:
    """What it does."""
    return await pause(b)


def test_inspect():
    assert inspect.iscoroutinefunction(documented)
    assert str(inspect.signature(documented)) == "(a: int, /, b: str = 'b', *, c: float = 1.0) -> str"
    assert inspect.getsource(documented).startswith("@resumable\nasync def documented(")
    assert inspect.getsource(documented).endswith("return await pause(b)\n")
    assert inspect.getsourcefile(documented) == __file__
    assert (documented.__doc__, documented.__module__) == ("What it does.", __name__)
    coroutine = documented(1)
    assert coroutine.__qualname__ == coroutine.cr_code.co_qualname == coroutine.cr_code.co_name == "documented"
    coroutine.close()


@resumable
async def divides(x):
    for _ in range(2):
        x = 1 + 1 / await pause(x - 2)


@resumable
async def calls():
    await divides(3)


def test_a_traceback_has_the_users_lines_and_columns(mode):
    with pytest.raises(ZeroDivisionError) as raised:
        drive(mode, calls)
    outer, inner = traceback.extract_tb(raised.tb)[-2:]
    assert (outer.name, outer.line, inner.name) == ("calls", "await divides(3)", "divides")
    assert (" " * 8 + inner.line)[inner.colno : inner.end_colno] == "1 / await pause(x - 2)"


@resumable
async def cleans_up():
    try:
        raise KeyError
    finally:
        await pause()


@pytest.mark.parametrize("transfer", ["native", "once", "copied"])
def test_an_exception_that_waits_in_finally_keeps_its_traceback(transfer):
    with pytest.raises(KeyError) as raised:
        drive(transfer, cleans_up)
    frames = traceback.extract_tb(raised.tb)
    assert [frame.line for frame in frames if frame.name == "cleans_up"] == ["raise KeyError"]


@resumable
async def calls_clean_up():
    await cleans_up()


def test_one_that_was_stored_has_the_lines_that_it_has_passed_since():
    with pytest.raises(KeyError) as raised:
        drive("bytes", calls_clean_up)
    assert traceback.extract_tb(raised.tb)[-1].line == "await cleans_up()"


COVERED = '''
from contextlib import nullcontext

@resumable
async def flow(items):
    """Not a line."""
    global seen
    seen = 0
    scale = lambda: len(items)
    for item in items:
        if await pause(item):
            seen += await pause(scale())
        elif await pause(None):
            seen = "never"
    while await pause(seen) > 1:
        seen -= 1
    else:
        seen += 1
    with nullcontext():
        async with nullcontext():
            await pause()
    try:
        raise KeyError(await pause())
    except KeyError as error:
        await pause(error.args)
    finally:
        await pause()
    match items:
        case [] if await pause():
            seen = "never"
        case [_, _] if await pause(True):
            seen = [await pause(item) for item in items]
    return seen
'''


@pytest.mark.long
def test_coverage_is_that_of_the_plain_function(module_of, tmp_path, mode):
    def measured(source, mode):
        measure = coverage.Coverage(data_file=None, branch=True, include=[f"{tmp_path}/*"], config_file=False)
        with measure.collect():
            module = module_of(source)
            drive(mode, module.flow, [1, 0])
        report = io.StringIO()
        measure.report([module.__file__], file=report, show_missing=True)
        return report.getvalue().splitlines()[2].split()[1:]

    assert measured(COVERED, mode) == measured(COVERED.replace("@resumable", "@(lambda f: f)"), "native")


DEBUGGERS = []


@resumable
async def debugged():
    total = await pause(20)
    try:
        DEBUGGERS.pop().set_trace()
        total += 1
        total *= 2
    finally:
        total = int(total)
    return total


def test_pdb_steps_through_the_users_lines(mode):
    steps = "next\n" * (sys.version_info >= (3, 13))  # it now stops on the line of the call
    commands, output = io.StringIO(f"{steps}next\np total\nnext\nnext\ncontinue\n"), io.StringIO()
    DEBUGGERS.append(pdb.Pdb(stdin=commands, stdout=output, nosigint=True, readrc=False))
    tracer = sys.gettrace()
    try:
        assert drive(mode, debugged) == 42
    finally:
        sys.settrace(tracer)
    shown = [line[3:] for line in output.getvalue().splitlines() if line.startswith("-> ")]
    assert shown[-4:] == ["total += 1", "total *= 2", "total = int(total)", "return total"]
    assert "(Pdb) 21\n" in output.getvalue()
    assert "debugged()" in output.getvalue()


@pytest.mark.long
def test_mypy_sees_the_signature(tmp_path):
    (tmp_path / "user.py").write_text(
        "from effectful import resumable\n"
        "@resumable\n"
        "async def flow(n: int, *, name: str = '') -> bytes: return b''\n"
        "reveal_type(flow)\n"
        "resumable(len)\n"
    )
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--follow-imports=silent",
        "--no-site-packages",
        "--ignore-missing-imports",
    ]
    command += ["--config-file=", f"--cache-dir={os.devnull}", str(tmp_path / "user.py")]
    report = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True).stdout
    report = report.replace("builtins.", "").replace("typing.", "")
    assert "def (n: int, *, name: str =) -> Coroutine[Any, Any, bytes]" in report
    assert "user.py:5: error" in report
