"""Checkouts while the workers and the store are killed, and then an audit of the ledger."""

import itertools
import json
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor, as_completed

from ..rig import Rig, Violation
from .shopper import Shopper

_SHOPPERS = 8


class Checkouts(Rig):
    app = f"{__package__}.shop:app"

    def run(self, checkouts, *, fault_every=None, bugs=(None,)):
        self.shoppers, bugs = [], itertools.cycle(bugs)
        self.pool = self.enter_context(ThreadPoolExecutor(_SHOPPERS))
        self.callback(self._give_up)
        wave_size, jobs = fault_every or checkouts, []
        for first in range(0, checkouts, wave_size):
            orders = range(first, min(first + wave_size, checkouts))
            wave = [self.pool.submit(self._shop, self._shopper(order), next(bugs)) for order in orders]
            jobs += wave
            if fault_every:  # once some of the wave are through, and while others are under way
                through = self.random.randint(1, max(1, len(wave) - _SHOPPERS))
                list(itertools.islice(as_completed(wave), through))
                self.strike()
        for job in jobs:
            job.result()
        paid = [shopper for shopper in self.shoppers if shopper.receipt]
        list(self.pool.map(lambda shopper: self._watch(shopper, shopper.look_at_receipt), paid))
        self.counts += sum((shopper.counts for shopper in self.shoppers), Counter(checkouts=len(paid)))
        self._audit()

    def _shopper(self, order):
        self.shoppers.append(Shopper(order, [site.url for site in self.sites], self.seed, self.deadline))
        self.callback(self.shoppers[-1].client.close)
        return self.shoppers[-1]

    def _shop(self, shopper, bug):
        """Each also tries a page of an earlier shopper's, as if its address had been passed on."""
        earlier = (other for other in reversed(self.shoppers[: shopper.order]) if other.pages)
        self._watch(shopper, shopper.shop, bug, next((other.pages[-1].path for other in earlier), None))

    def _watch(self, shopper, action, *args):
        try:
            action(*args)
        except Violation as violation:
            self._report(shopper, *violation.args)

    def _report(self, shopper, kind, details):
        self.violations.append((kind, f"order {shopper.order}: {details}"))

    def _audit(self):
        calls, ledger = defaultdict(list), self.folder / "ledger"
        for line in ledger.read_text().splitlines() if ledger.exists() else ():
            order, key, total = json.loads(line)
            calls[order].append((key, total))
        orders_of = Counter(key for charges in calls.values() for key in dict(charges))
        for shopper in self.shoppers:
            charges = calls[shopper.order]
            self.counts["charges repeated with the same key"] += len(charges) - len(set(charges))
            if len(dict(charges)) > 1:
                self._report(shopper, "two keys", charges)
            elif any(orders_of[key] > 1 for key, _ in charges):
                self._report(shopper, "shared key", charges)
            elif shopper.receipt and set(charges) != {(shopper.key, sum(shopper.receipt.prices))}:
                self._report(shopper, "wrong charge", f"{charges} for {shopper.receipt.prices}")

    def _give_up(self):
        """If the trial itself fails, nobody goes on retrying."""
        for shopper in self.shoppers:
            shopper.deadline = 0
