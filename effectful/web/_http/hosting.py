"""What the engine asks of the app when there is no request."""

from collections.abc import Callable, Mapping
from typing import Any

from .._runs import INVITATION, Launch, Limits
from .callers import Absent
from .offers import Home
from .requests.addresses import Address, Use
from .settings import Settings, user_id
from .starting import caller_for


class Host:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def serves(self, home: tuple[Any, ...]) -> bool:
        return not (home and home[0]) or self.settings.offer_at(Home(*home)) is not None

    def same_flow(self, one: tuple[Any, ...], other: tuple[Any, ...]) -> bool:
        first, second = (
            self.settings.offer_at(each) if each.path else each.name for each in (Home(*one), Home(*other))
        )
        return first == second

    def limits(self, home: tuple[Any, ...]) -> Limits | None:
        if not (home and any(offer.limits for offer in self.settings.offers)):
            return None
        offer = self.settings.offer_at(Home(*home)) if home[0] else None
        return offer.limits if offer else None

    def absent(
        self, route: str, home: tuple[Any, ...], browser: str, user: str | None, *, starting: bool = False
    ) -> Absent:
        place = Home(*home) if home else Home(route, "", route)
        offer = self.settings.offer_at(place) if place.path else None
        return Absent(self.settings, offer, place, browser, user, starting=starting)

    def launch(
        self,
        flow: Callable[..., Any],
        arguments: Mapping[str, object],
        user: object,
        run_id: str,
        parent: tuple[Any, ...],
    ) -> Launch:
        owner = user_id(user, "user= takes")
        caller, own = caller_for(self.settings, flow, arguments, owner, "spawn")
        if caller.offer and caller.offer.key:
            raise TypeError(
                f"{caller.offer.name}() has a key=, so a run of it may be there already. Use flows.start()."
            )
        home = caller.place._replace(origin=caller.place.origin or (Home(*parent).origin if parent else ""))
        url = None
        if home.path and owner is not None:
            url = self.settings.signatures.url(Address(Use.USER, run_id, INVITATION), home.start, owner)
        elif home.path:
            url = home.origin + self.settings.signatures.url(Address(Use.LINK, run_id, INVITATION), home.start, "")
        return Launch(home.path or home.name, (*home,), own, bool(home.path), owner, url)
