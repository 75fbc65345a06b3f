"""The short fault test, and proof that it notices each kind of failure."""

import pytest

from tests.support.servers import RedisServer

from .faults.bookings.trial import Bookings
from .faults.checkouts.trial import Checkouts
from .faults.loans.trial import Loans
from .faults.rig import STORES
from .faults.series.trial import Series


@pytest.mark.long
@pytest.mark.parametrize("store", STORES)
def test_checkouts_survive_killed_workers_and_a_killed_store(store, tmp_path):
    with Checkouts(STORES[store], tmp_path, seed=1, seconds=120) as trial:
        trial.run(24, fault_every=12)
    assert trial.violations == []
    assert trial.counts["checkouts"] == 24
    for event in "workers killed", "stores killed", "backs", "tabs", "double clicks", "races to pay":
        assert trial.counts[event], event
    assert trial.counts["cut off"] + trial.counts["refused"] + trial.counts["503s"], "no fault was felt"


@pytest.mark.long
def test_the_harness_notices_a_store_that_forgets(tmp_path):
    with Checkouts(lambda: RedisServer(appendonly="no"), tmp_path, seed=1, seconds=120) as trial:
        trial.run(4, fault_every=2)
    assert "lost page" in dict(trial.violations)


@pytest.mark.long
def test_the_harness_notices_defects_in_the_shop(tmp_path):
    with Checkouts(None, tmp_path, seed=1, seconds=120) as trial:
        trial.run(12, bugs=["no-commit", "no-commit", "overcharge", "leak"])
    assert {"two keys", "two outcomes", "wrong charge", "another's data"} <= dict(trial.violations).keys()


@pytest.mark.long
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


@pytest.mark.long
def test_the_harness_notices_defects_in_the_box_office(tmp_path):
    bugs = ["own-key", "no-release", "no-refund", "no-take", "refund-too", "raises"]
    with Bookings(None, tmp_path, seed=1, seconds=180) as trial:
        trial.run(120, bugs=bugs, patience=3)
    assert dict(trial.violations).keys() >= {
        *("two keys", "left held", "two seats", "neither served nor refunded", "sold without a hold"),
        *("sold twice", "served and refunded", "stuck"),
    }


@pytest.mark.long
@pytest.mark.parametrize("store", STORES)
def test_loans_survive_rollbacks_killed_workers_and_a_killed_store(store, tmp_path):
    with Loans(STORES[store], tmp_path, seed=1, seconds=180) as trial:
        trial.run(40, fault_every=14)
    assert trial.violations == []
    for event in (
        *("workers killed", "stores killed", "transactions rolled back", "double clicks", "votes"),
        *("tasks ignored", "tasks cancelled", "loans granted", "loans refused", "loans withdrawn"),
    ):
        assert trial.counts[event], event


@pytest.mark.long
def test_the_harness_notices_defects_in_the_bank(tmp_path):
    with Loans(None, tmp_path, seed=1, seconds=180) as trial:
        trial.run(18, bugs=["detach", "twice", "early"], patience=1)
    assert dict(trial.violations).keys() >= {"left over", "ended twice", "started without a commit"}


@pytest.mark.long
@pytest.mark.parametrize(
    "store", ["sqlite", *(pytest.param(each, marks=pytest.mark.long) for each in ("postgres", "redis"))]
)
def test_each_run_receives_a_series_once_and_in_one_order_whoever_repeats_it(store, tmp_path):
    with Series(STORES[store], tmp_path, seed=1, seconds=180) as trial:
        trial.run(80, fault_every=30)
    assert trial.violations == []
    for event in "workers killed", "stores killed", "sends by a worker", "sends by a script", "sends by a step":
        assert trial.counts[event], event


@pytest.mark.long
def test_the_harness_notices_a_sender_that_makes_up_its_ids(tmp_path):
    with Series(None, tmp_path, seed=1, seconds=180) as trial:
        trial.run(10, bugs=["own-id"], patience=1)
    assert dict(trial.violations).keys() >= {"received twice", "first twice"}
