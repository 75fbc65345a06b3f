"""The command line."""

import argparse
import multiprocessing
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from .catalogue import ROWS, run
from .harness import plot, report, results
from .harness.figures import Line
from .harness.rounds import FULL, QUICK, Scale


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="benchmarks/run",
        description="Measure effectful beside its peers.",
        epilog="rows:\n" + "\n".join(f"  {name:12}{(row.__doc__ or '').splitlines()[0]}" for name, row in ROWS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help="the rows to measure; all of them by default")
    parser.add_argument("--quick", action="store_true", help="fewer and shorter rounds, at a fiftieth of the sizes")
    parser.add_argument("--write", action="store_true", help="put each row into docs/benchmarks.md once it is done")
    parser.add_argument("--shrink", type=int, metavar="N", help="divide the sizes by N")
    parser.add_argument("--against", metavar="COMMIT", help="also print comparisons with an earlier commit")
    options = parser.parse_args()
    if unknown := [name for name in options.rows if name not in ROWS]:
        parser.error(f"there is no row {unknown[0]!r}. Choose from: {', '.join(ROWS)}")
    if sys.platform != "linux":
        parser.error("the benchmarks need Linux, to read a server's CPU clock and memory")

    scale = QUICK if options.quick else FULL
    scale = replace(scale, divisor=options.shrink or scale.divisor, against=options.against)
    conditions = report.conditions(scale)
    print(conditions, flush=True)
    lines, failed = [], []
    for name in dict.fromkeys(options.rows or ROWS):
        print(f"\n{name}", flush=True)
        started = time.monotonic()
        try:
            measured = _measure(name, scale)
        except Exception:
            traceback.print_exc()
            failed.append(name)
            continue
        print(f"  ({time.monotonic() - started:.0f} s)")
        lines += measured
        if options.write:
            shown = [line for line in measured if line.table in report.TABLES]
            kept = results.keep(name, results.Result(conditions, shown), ROWS)
            report.write(kept)
            plot.draw([line for result in kept.values() for line in result.lines], report.PAGE.with_suffix(".svg"))
    print(f"\n{report.summary(lines)}")
    if failed:
        sys.exit(f"Failed, and so left as they were: {' '.join(failed)}")


def _measure(name: str, scale: Scale) -> list[Line]:
    """A new process for each row, so that no row runs among what another one's peers have left behind."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(run, name, scale).result()


main()
