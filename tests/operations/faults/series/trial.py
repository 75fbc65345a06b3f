"""Three processes send the same events of a series, while two of them and the store are killed."""

import asyncio
import json
import math
import random
import time
from collections import Counter, defaultdict
from functools import partial

from effectful.stores import StoreUnavailable

from ..crowd import Crowd
from ..rig import Violation

_LENGTH = 40
_LISTENERS = 3


class Series(Crowd):
    """A customer is one event. The senders are the two workers, steps inside them, and this process."""

    app = f"{__package__}.exchange:app"
    at_once = 16

    async def _run(self, bugs):
        self._began, self._confirmed, self._firsts = {}, defaultdict(lambda: math.inf), Counter()
        topics = defaultdict(list)
        for number in range(len(bugs)):
            topics[number // _LENGTH].append(str(number))
        for topic in topics:
            for listener in range(_LISTENERS - 1):
                await self._post(f"/start/listen?topic={topic}&listener={listener}")
        await self._serve_all(partial(self._send, number, bug) for number, bug in enumerate(bugs))
        for topic in topics:
            await self._send_directly(topic, "end")

        async def audit():
            return list(self._findings(topics))

        await self._settle(audit, lambda run: run.finished or not run.newest)
        self.violations += [("first twice", value) for value, times in self._firsts.items() if times > 1]
        self.counts.update(events=len(bugs), listeners=len(topics) * _LISTENERS)

    async def _send(self, number, bug):
        topic, value, chance = number // _LENGTH, str(number), random.Random(f"{self.seed} {number}")
        if number % _LENGTH == 0:  # the last listener begins while the first events are being sent
            self.spawn(self._post(f"/start/listen?topic={topic}&listener={_LISTENERS - 1}"))

        async def send(by):
            await asyncio.sleep(chance.choice([0, chance.uniform(0, 0.2)]))
            self._began.setdefault(value, time.monotonic())
            self.counts[f"sends by {by}"] += 1
            if by == "a step":
                await self._post(f"/start/relay?topic={topic}&value={value}")
                return
            if by == "a worker":
                first = json.loads((await self._post(f"/send/{topic}/{value}/{bug}")).text)
            else:
                first = await self._send_directly(topic, value)
            self._firsts[value] += first
            self._confirmed[value] = min(self._confirmed[value], time.monotonic())

        senders = [chance.choice(["a worker", "a script"]), *chance.choices(["a worker", "a script", "a step"], k=2)]
        await asyncio.gather(*map(send, senders))

    async def _post(self, path):
        if (reply := await self.wire.send("POST", path)).status not in (200, 204):
            raise Violation("wrong status", f"{reply.status} for {path}")
        return reply

    async def _send_directly(self, topic, value):
        while time.monotonic() < self.deadline:
            try:
                return await self.flows.send(f"topic {topic}", value, id=value)
            except StoreUnavailable:
                await asyncio.sleep(0.2)
        raise Violation("out of time", f"sending {value}")

    def _findings(self, topics):
        orders, listeners, ledger = defaultdict(set), defaultdict(set), self.folder / "ledger"
        for topic, listener, heard in map(json.loads, ledger.read_text().splitlines() if ledger.exists() else ()):
            orders[int(topic)].add(tuple(heard))
            listeners[int(topic)].add(listener)
        for topic, values in topics.items():
            if len(listeners[topic]) < _LISTENERS:
                yield "never ended", f"topic {topic}: only {listeners[topic]}"
            if len(orders[topic]) > 1:
                yield "two orders", f"topic {topic}: {orders[topic]}"
            for heard in orders[topic]:
                if missing := set(values) - set(heard):
                    yield "lost event", f"topic {topic}: {missing}"
                if len(heard) > len(set(heard)):
                    yield "received twice", f"topic {topic}: {heard}"
                for place, value in enumerate(heard):
                    if any(self._confirmed[later] < self._began[value] for later in heard[place + 1 :]):
                        yield "overtaken", f"topic {topic}: {value} came before an event that was sent earlier"
