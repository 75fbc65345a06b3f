"""The full fault test: `python -m tests.operations.faults bookings`. It exits with 1 if any promise was broken."""

import argparse
import signal
import sys
import tempfile
import time
from pathlib import Path

from .bookings.trial import Bookings
from .checkouts.trial import Checkouts
from .loans.trial import Loans
from .rig import STORES
from .series.trial import Series

# With the number of customers, and how many of them there are to each fault.
_TRIALS = {
    "bookings": (Bookings, 10_000, 200),
    "checkouts": (Checkouts, 2000, 25),
    "loans": (Loans, 1000, 50),
    "series": (Series, 2000, 100),
}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.operations.faults", description=__doc__)
    parser.add_argument("trial", choices=_TRIALS)
    parser.add_argument("--store", choices=STORES, action="append", help="default: each in turn")
    parser.add_argument("--customers", type=int, help="default: 10,000 bookings, 1,000 loans, or else 2,000")
    parser.add_argument("--fault-every", type=int, metavar="CUSTOMERS", help="default: 200, 25, 50 or 100")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=int, default=3600, help="the most that one store may take")
    options = parser.parse_args()
    make, customers, fault_every = _TRIALS[options.trial]
    if any(each is not None and each < 1 for each in (options.customers, options.fault_every, options.seconds)):
        parser.error("--customers, --fault-every and --seconds must be positive")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are stopped too
    broken = False
    for store in options.store or STORES:
        began = time.monotonic()
        with (
            tempfile.TemporaryDirectory() as folder,
            make(STORES[store], Path(folder), seed=options.seed, seconds=options.seconds) as trial,
        ):
            trial.run(options.customers or customers, fault_every=options.fault_every or fault_every)
        print(f"{store}: {len(trial.violations)} violations in {time.monotonic() - began:.0f} s")
        for name, count in sorted(trial.counts.items()):
            print(f"{count:>10,} {name}")
        for kind, details in trial.violations[:20]:
            print(f"{kind}: {details}")
        sys.stdout.flush()
        broken = broken or bool(trial.violations)
    return int(broken)


if __name__ == "__main__":
    sys.exit(main())
