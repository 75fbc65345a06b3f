"""Bookings while the workers and the store are killed, and then an audit of seats, payments and stored runs."""

from tests.support.servers import free_port

from ..crowd import Crowd
from .buyer import Buyer
from .world import World


class Bookings(Crowd):
    app = f"{__package__}.box_office:app"

    def __enter__(self):
        self.env["WORLD_PORT"] = str(free_port())
        return super().__enter__()

    async def _run(self, bugs):
        world = World(self, self.wire, self.spawn)
        buyers = [Buyer(number, bug, self, self.wire, world) for number, bug in enumerate(bugs)]
        async with world.serving(int(self.env["WORLD_PORT"])):
            await self._serve_all(buyer.book for buyer in buyers)
            await self._settle(lambda: self._close_accounts(world), _is_at_rest)
            for buyer in buyers:
                if buyer.old_tab:
                    await self._admit(buyer.come_back, f"customer {buyer.number}: ")
            await self._drain()
        self.counts.update(world.tally(), bookings=len(buyers))

    async def _close_accounts(self, world):
        """The provider closes what was never paid."""
        for key, payment in list(world.payments.items()):
            if payment.paid is None:
                await self._room.acquire()
                world.close(key, paid=False).add_done_callback(lambda _: self._room.release())
        await self._drain()
        return list(world.findings())


def _is_at_rest(run):
    return not (run.holds or run.events or run.until or run.deadline or run.cause or run.ending or run.failures)
