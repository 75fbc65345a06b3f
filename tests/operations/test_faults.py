"""The short fault test, and proof that it notices each kind of failure."""

import pytest

from tests.support.servers import RedisServer

from .faults.bookings.trial import Bookings
from .faults.checkouts.trial import Checkouts
from .faults.rig import STORES


@pytest.mark.parametrize("store", STORES)
def test_checkouts_survive_killed_workers_and_a_killed_store(store, tmp_path):
    with Checkouts(STORES[store], tmp_path, seed=1, seconds=120) as trial:
        trial.run(24, fault_every=12)
    assert trial.violations == []
    assert trial.counts["checkouts"] == 24
    for event in "workers killed", "stores killed", "backs", "tabs", "double clicks", "races to pay":
        assert trial.counts[event], event
    assert trial.counts["cut off"] + trial.counts["refused"] + trial.counts["503s"], "no fault was felt"


def test_the_harness_notices_a_store_that_forgets(tmp_path):
    with Checkouts(lambda: RedisServer(appendonly="no"), tmp_path, seed=1, seconds=120) as trial:
        trial.run(4, fault_every=2)
    assert "lost page" in dict(trial.violations)


def test_the_harness_notices_defects_in_the_shop(tmp_path):
    with Checkouts(None, tmp_path, seed=1, seconds=120) as trial:
        trial.run(12, bugs=["no-commit", "no-commit", "overcharge", "leak"])
    assert {"two keys", "two outcomes", "wrong charge", "another's data"} <= dict(trial.violations).keys()


@pytest.mark.parametrize("store", STORES)
def test_bookings_survive_killed_workers_and_a_killed_store(store, tmp_path):
    with Bookings(STORES[store], tmp_path, seed=1, seconds=180) as trial:
        trial.run(90, fault_every=40)
    assert trial.violations == []
    assert trial.counts["payments"] == trial.counts["payments served"] + trial.counts["payments refunded"]
    for event in (
        *("workers killed", "stores killed", "backs", "tabs", "cancels", "double clicks", "buyers who never returned"),
        *("payments served", "payments refunded", "webhooks before the wait", "webhooks repeated"),
        *("webhooks after the deadline", "seats refused"),
    ):
        assert trial.counts[event], event
    assert trial.counts["cut off"] + trial.counts["refused"] + trial.counts["503s"], "no fault was felt"


def test_the_harness_notices_defects_in_the_box_office(tmp_path):
    bugs = ["own-key", "no-release", "no-refund", "no-take", "refund-too", "raises"]
    with Bookings(None, tmp_path, seed=1, seconds=180) as trial:
        trial.run(120, bugs=bugs, patience=3)
    assert dict(trial.violations).keys() >= {
        *("two keys", "left held", "two seats", "neither served nor refunded", "sold without a hold"),
        *("sold twice", "served and refunded", "stuck"),
    }
