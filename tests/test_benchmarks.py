"""Our side of every benchmark still runs and gives right answers, and the report says what was measured."""

import sys

import pytest

from benchmarks.catalogue import ROWS
from benchmarks.harness import report
from benchmarks.harness.client import Connection
from benchmarks.harness.figures import Compare, Figure, Line, Target
from benchmarks.harness.results import Result, keep
from benchmarks.harness.rounds import Scale, WrongAnswer, interleave
from benchmarks.harness.servers import serve
from benchmarks.wizard.visitor import OURS, Visitor

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks need Linux")

TINY = Scale(rounds=1, seconds=0.001, divisor=1000, peers=False)


@pytest.mark.long
@pytest.mark.parametrize("name", ROWS)
def test_our_side_of_a_row(name):
    """A row raises WrongAnswer unless every answer is right."""
    figures = [line.ours for line in ROWS[name].measure(TINY) if isinstance(line.ours, Figure)]
    assert figures
    may_be_none = {"waiting": "%", "large_input": "MB", "long_lived": "bytes"}.get(name)
    assert all(figure.low > 0 for figure in figures if figure.unit != may_be_none)


def test_a_wizard_that_does_not_finish_is_a_wrong_answer():
    with serve(OURS) as server, Connection(server.port) as connection, pytest.raises(WrongAnswer, match="summary"):
        Visitor(connection, "/endless").finish(connection)


@pytest.mark.long
def test_contenders_take_turns_after_a_round_to_warm_up():
    clock = iter(range(6))
    assert interleave(Scale(2, 1, 1), dict.fromkeys("ab", lambda: next(clock))) == {"a": [3, 4], "b": [2, 5]}


@pytest.mark.parametrize(
    ("ours", "target", "said"),
    [
        ([11, 12, 13], Target(Compare.COST, 2.5, 1.25), "1.20x (1.10 to 1.30) as much\n      AIM MET (must"),
        ([20, 24, 30], Target(Compare.COST, 2.5, 1.25), " MET, BUT NOT IN EVERY ROUND"),
        ([2, 2, 2], Target(Compare.GAIN, 3.5, 7), "5.00x less\n      MET (must reach 3.5x less, aim for 7x less)"),
        ([20, 20, 20], Target(Compare.GAIN, 1, 3), "2.00x as much\n      MISSED"),
        ([8, 8, 8], Target(Compare.RATE, 0.9), "0.80x as much\n      MISSED"),
        ([40, 40, 40], Target(Compare.ALONE, 50), "\n      MET (must reach 50 bytes)"),
        ([40, 40, 40], Target(Compare.EXCESS, 20, 0), "30.0 bytes more\n      MISSED"),
    ],
)
def test_verdicts(ours, target, said):
    assert said in report.as_text(Line("work", Figure(ours, "bytes"), "peer", Figure([10] * 3, "bytes"), target))


def test_writing_replaces_only_what_is_between_the_markers(tmp_path):
    page = tmp_path / "page.md"
    page.write_bytes(report.PAGE.read_bytes())
    method = page.read_text("utf-8").partition("<!-- /others -->")[2]
    line = Line("Work", Figure([2e-6], "µs"), "a peer", "it is not installed", Target(Compare.GAIN, 2))
    report.write({"row": Result("Today.\nA machine.", [line])}, page)
    text = page.read_text("utf-8")
    assert "| `row` | Work | 2.00 µs | a peer: skipped: it is not installed |  |\n\n<!-- /others" in text
    assert "<!-- conditions -->\n\n- `row`: Today.\n\nA machine.\n\n<!-- /conditions -->" in text
    assert method and text.endswith(method)


def test_a_row_measured_again_replaces_only_its_own_figures(tmp_path):
    page, file = tmp_path / "page.md", tmp_path / "results.json"
    page.write_bytes(report.PAGE.read_bytes())
    for name, ours, conditions in ("c", 3, "Idle."), ("b", 9, "Idle."), ("a", 1, "Idle."), ("b", 2, "Busy."):
        line = Line(name, Figure([ours], "s"), "peer", Figure([1], "s"), Target(Compare.COST, 2.5), "lead")
        report.write(keep(name, Result(f"{conditions}\nVersions.", [line]), "abc", file), page)
    text = page.read_text("utf-8")
    assert (
        "| `a` | a | 1.00 s | peer: 1.00 s | 1.00x as much; target 2.5x: met |\n"
        "| `b` | b | 2.00 s | peer: 1.00 s | 2.00x as much; target 2.5x: met |\n"
        "| `c` | c | 3.00 s | peer: 1.00 s | 3.00x as much; target 2.5x: missed |\n\n<!-- /lead"
    ) in text
    assert "- `a`, `c`: Idle.\n- `b`: Busy.\n\nVersions.\n" in text
