"""The seats and the payment provider. They are never killed, and they judge each call as it comes.

Like real ones they take a repeated call as the same call, and the provider sends a webhook until it is acknowledged.
"""

import asyncio
import json
import math
import time
from collections import defaultdict
from contextlib import asynccontextmanager
from dataclasses import dataclass

from ..rig import Violation


@dataclass
class Payment:
    buyer: int
    deadline: float
    paid: bool | None = None
    """False once the provider has closed it unpaid."""
    sent: float = math.inf
    acknowledged: float = math.inf
    cancelled: bool = False
    seat: str | None = None
    refunded: bool = False


class World:
    def __init__(self, rig, wire, spawn):
        self.payments, self.keys, self.holders, self.sold = {}, defaultdict(set), {}, {}
        self._rig, self._wire, self._spawn = rig, wire, spawn
        self._held, self._callers = defaultdict(set), set()

    @asynccontextmanager
    async def serving(self, port):
        async with await asyncio.start_server(self._serve, "127.0.0.1", port, backlog=1024):
            try:
                yield
            finally:
                for writer in self._callers:
                    writer.close()

    async def _serve(self, reader, writer):
        self._callers.add(writer)
        try:
            while (line := await reader.readline()).endswith(b"\n"):
                name, *arguments = json.loads(line)
                result = await getattr(self, f"_{name}")(*arguments)
                await asyncio.sleep(0.01)  # time to be killed between an effect and its record
                if not writer.is_closing():
                    writer.write(json.dumps(result).encode() + b"\n")
        except ConnectionError:
            pass
        finally:
            self._callers.remove(writer)
            writer.close()

    def _report(self, kind, buyer, details):
        self._rig.violations.append((kind, f"buyer {buyer}: {details}"))

    # What the box office calls

    async def _take(self, buyer, seat):
        if others := self._held[buyer] - {seat}:
            self._report("two seats", buyer, f"takes {seat} while holding {others}")
        free = seat not in self.sold and self.holders.setdefault(seat, buyer) == buyer
        self._rig.counts["seats taken" if free else "seats refused"] += 1
        if free:
            self._held[buyer].add(seat)
        return free

    async def _release(self, buyer, seat):
        if self.holders.get(seat) == buyer:
            del self.holders[seat]
            self._held[buyer].remove(seat)
        else:
            self._rig.counts["releases of a seat that was not held"] += 1

    async def _open(self, buyer, key, deadline, saved_card):
        self._rig.counts["calls repeated with the same key"] += key in self.payments
        self.keys[buyer].add(key)
        if self.payments.setdefault(key, Payment(buyer, deadline)).buyer != buyer:
            self._report("shared key", buyer, key)
        if len(self.keys[buyer]) > 1:
            self._report("two keys", buyer, self.keys[buyer])
        if saved_card and (webhook := self.close(key, paid=True)):
            self._rig.counts["webhooks before the wait"] += 1
            await asyncio.wait([webhook])

    async def _sell(self, buyer, seat, key):
        payment = self.payments[key]
        self._rig.counts["calls repeated with the same key"] += payment.seat is not None
        if self.holders.get(seat) != buyer:
            self._report("sold without a hold", buyer, seat)
        if self.sold.setdefault(seat, key) != key:
            self._report("sold twice", buyer, seat)
        if payment.seat not in (None, seat):
            self._report("served twice", buyer, f"{payment.seat} and {seat}")
        payment.seat = seat

    async def _refund(self, key):
        self._rig.counts["calls repeated with the same key"] += self.payments[key].refunded
        self.payments[key].refunded = True

    # The provider

    def close(self, key, *, paid, delay=0):
        """Returns the task that sends the webhook, unless the payment was closed already."""
        if self.payments[key].paid is None:
            self.payments[key].paid = paid
            return self._spawn(self._notify(key, delay))

    async def _notify(self, key, delay):
        payment, random = self.payments[key], self._rig.random
        await asyncio.sleep(delay)
        payment.sent = time.time()
        if payment.paid and random.random() < 0.3:
            self._rig.counts["webhooks repeated"] += 1
            self._spawn(self._webhook(key, random.choice([0, random.random()])))
        await self._webhook(key, 0)

    async def _webhook(self, key, delay):
        await asyncio.sleep(delay)
        payment = self.payments[key]
        reply = await self._wire.send("POST", f"/webhook/{key}/{'paid' if payment.paid else 'unpaid'}")
        if reply.status != 204:
            raise Violation("wrong status", f"{reply.status} for a webhook")
        payment.acknowledged = min(payment.acknowledged, time.time())

    # The audit

    def findings(self):
        for seat, buyer in self.holders.items():
            yield "left held", f"buyer {buyer}: {seat}"
        for payment in self.payments.values():
            served = payment.seat is not None
            wrong = {
                "neither served nor refunded": payment.paid and not (served or payment.refunded),
                "served and refunded": served and payment.refunded,
                "never paid": not payment.paid and (served or payment.refunded),
                "served after the deadline": served and payment.sent > payment.deadline,
                "refunded though in time": (
                    payment.refunded and not payment.cancelled and payment.acknowledged < payment.deadline
                ),
            }
            yield from ((kind, str(payment)) for kind, found in wrong.items() if found)

    def tally(self):
        paid = [payment for payment in self.payments.values() if payment.paid]
        return {
            "payments": len(paid),
            "payments served": sum(payment.seat is not None for payment in paid),
            "payments refunded": sum(payment.refunded for payment in paid),
            "payments never made": len(self.payments) - len(paid),
            "webhooks after the deadline": sum(payment.sent > payment.deadline for payment in paid),
        }
