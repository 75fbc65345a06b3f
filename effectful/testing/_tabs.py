"""One tab of one browser."""

import contextlib
import copy
import functools
from collections.abc import Mapping
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from ..web._http import starting
from ..web._http.errors import PageForbidden, PageNotFound
from ..web._http.offers import Home
from ..web._http.requests import texts
from ..web._http.requests.addresses import SEPARATOR, Use, parse
from ..web._http.requests.visitors import PRESS
from ..web._http.settings import user_id
from ..web._runs import Destination, Expired, Kind, Spool, Start, Summary, Visit, current_bindings, random_text
from ..web._runs.questions import BACK, BUTTON, CHANGE, EXTEND, KEPT, Answers, Submission
from ..web._runs.uploads import Upload
from ._bench import Bench
from ._callers import Visitor
from ._pages import Page, Seen, see

_AS_FILLED: Any = type("AsFilled", (), {"__repr__": lambda _: "<as filled in>"})()
_BY = {Use.RETURN: Kind.RETURN, Use.LINK: Kind.LINK, Use.WAIT: Kind.WAIT}


class Tab:
    """Made by a `Driver`. Each method returns the page that the tab then shows, which is also `page`.

    An error of the step, or a `FlowError`, is raised, and the tab stays as it was.
    """

    def __init__(self, bench: Bench, user: object, dependencies: Mapping[str, object] | None) -> None:
        self.user = user
        """Who is signed in. It can be changed between steps."""
        self.dependencies = dict(dependencies or {})
        """Those that only this tab's requests give. They can be changed between steps."""
        self.run = ""
        """The id of its run."""
        self._bench = bench
        self._browser = random_text(12)
        self._home = Home("", "")
        self._history: list[str] = []
        self._seen = Seen(Page("unfinished"), Kind.CHECKPOINT)

    @property
    def page(self) -> Page:
        """As it was last shown."""
        return self._seen.page

    def fork(self) -> "Tab":
        """Another tab of the same browser, at the same page."""
        other = copy.copy(self)
        other.dependencies, other._history = dict(self.dependencies), list(self._history)
        return other

    async def reload(self) -> Page:
        """Show the page again, or the one that it leads to by now."""
        async with self._bench.turn():
            await self._show(self._history[-1])
        return self.page

    async def answer(self, value: object = _AS_FILLED) -> Page:
        """Send a model, an option, or a mapping of the fields to change. Without a value, send the page as it is.

        That confirms a review, or continues what is unfinished. A mapping for a page from `suspend` is its request's
        form, or with `method="GET"` its query.
        """
        kind, given = self._seen.kind, value is not _AS_FILLED
        if kind in (Kind.POST, Kind.RETURN, Kind.LINK):
            fields = _fields(value if given else {})
            if kind == Kind.RETURN:
                return await self._submit({}, by=kind, query=urlencode(fields, doseq=True))
            return await self._submit(fields, by=None if kind == Kind.POST else kind)
        if kind in (Kind.WAIT, Kind.FINAL) or (given and kind != Kind.QUESTION):
            raise TypeError(f"this page takes no {'value' if given else 'answer'}: {self.page}")
        return await self._submit(self._typed(value))

    async def press(self, button: str, value: object = _AS_FILLED) -> Page:
        """Press one of the page's `buttons`, with `value` typed in first."""
        if button not in self.page.buttons:
            raise ValueError(
                f"there is no button {button!r} among the `buttons` of {self.page}. "
                "The page's main button, or an option, is pressed with answer()."
            )
        return await self._submit({**self._typed(value), BUTTON: [button]})

    async def extend(self, value: object = _AS_FILLED) -> Page:
        """Ask for more time, with `value` typed in first."""
        if not self.page.extensions:
            raise ValueError(f"this page offers no more time: {self.page}")
        return await self._submit({**self._typed(value), EXTEND: [str(self.page.extensions)]})

    async def back(self, value: object = _AS_FILLED) -> Page:
        """Press the page's Back button, with `value` typed in first. Where it has none, press the browser's."""
        if self.page.back:
            return await self._submit({**self._typed(value), BACK: ["1"]})
        if len(self._history) < 2:
            raise ValueError(f"nothing came before {self.page}")
        async with self._bench.turn():
            await self._show(self._history[-2], leaving=2)
        return self.page

    async def change(self, which: str | int) -> Page:
        """Press Change on a review, beside the page with this title or at this index of `answers`."""
        titles = [title for title, _ in self.page.answers]
        if titles.count(which) != 1 if isinstance(which, str) else not -len(titles) <= which < len(titles):
            raise ValueError(f"change() takes one title or index among {titles}, not {which!r}")
        return await self._submit(
            {CHANGE: [self._seen.changes[titles.index(which) if isinstance(which, str) else which]]}
        )

    async def follow(self, url: str, form: Mapping[str, object] | None = None) -> Page:
        """Go to an address that a flow gave out, with any query, and post `form` if there is one.

        A link from `anywhere=True` is also confirmed.
        """
        parts = urlsplit(url)
        start, _, token = parts.path.rpartition(SEPARATOR)
        if (address := parse(token)) is None:
            raise PageNotFound("The address is incomplete or mistyped.")
        signed_for = self._user if address.use is Use.USER else self._browser
        if signed_for is None or not self._bench.settings.signatures.verify(token, address, start, signed_for):
            raise PageForbidden("The address belongs to another browser or user, or has been altered.")
        if address.use is Use.USER:
            return await self._join(address.run)
        await self._turn_to(address.run)
        if address.use is Use.WAIT and (button := dict(parse_qsl(parts.query)).get(PRESS)):
            return await self._submit({BUTTON: [button]}, address.page, by=Kind.WAIT)
        if address.use is Use.WAIT or (address.use is Use.PAGE and form is None):
            async with self._bench.turn():
                await self._show(address.page, by=_BY.get(address.use))
            return self.page
        return await self._submit(_fields(form or {}), address.page, by=_BY.get(address.use), query=parts.query)

    # Beginning

    async def _start(self, flow: Any, arguments: Mapping[str, object]) -> None:
        bench = self._bench
        async with bench.turn():
            bench.offer(flow)
            starter, arguments = starting.caller_for(bench.settings, flow, arguments, None)
            self._home = starter.place
            caller = self._caller()
            key = await starting.key_of(caller.offer, caller, arguments)
            visit, inherited = bench.engine.visit(caller), current_bindings(bench.engine.runtime.inherit)
            try:
                destination = await bench.engine.start(visit, Start(self._home.path, arguments, inherited, key))
            finally:
                self.run = visit.run_id
            await self._arrive(caller, destination)

    async def _join(self, run_id: str) -> Page:
        """A run that belongs to nobody has no address, but a test may still look at it."""
        async with self._bench.turn():
            found = await self._turn_to(run_id)
            if found.users or self._user:
                destination = await self._visit(self._caller(), "").adopt()
            else:
                self._browser, destination = found.browser, Destination(found.newest)
            await self._show(destination.page_id)
        return self.page

    async def _turn_to(self, run_id: str) -> Summary:
        async with self._bench.turn():
            if (run := await self._bench.engine.summary(run_id)) is None or run.over:
                raise Expired("It was left for too long.")
        if run_id != self.run:
            self.run, self._home, self._history = run_id, Home(*run.home), []
        return run

    # Requests

    @property
    def _user(self) -> str | None:
        return user_id(self.user, "user= takes")

    def _caller(self) -> Visitor:
        return Visitor(self._bench.settings, self._home, self._browser, self._user, self.dependencies)

    def _visit(self, caller: Visitor, page_id: str, by: str | None = None) -> Visit:
        return self._bench.engine.visit(caller, self.run, page_id, by=by)

    def _typed(self, value: object) -> Answers:
        question, filled = self._seen.question, self._seen.filled
        if value is _AS_FILLED:
            return filled
        if self._seen.kind != Kind.QUESTION:
            raise TypeError(f"this page takes no value: {self.page}")
        given: Answers = question.from_value(value)
        replaced = {name.partition(".")[0] for name in given}
        return {**{name: each for name, each in filled.items() if name.partition(".")[0] not in replaced}, **given}

    async def _submit(self, answers: Answers, page_id: str = "", *, by: str | None = None, query: str = "") -> Page:
        bench, sent, files = self._bench, dict[str, list[str | Upload]](), dict[str, Spool]()
        async with bench.turn():
            with contextlib.ExitStack() as stack:
                for name, values in answers.items():
                    sent[name] = [each for each in values if isinstance(each, str) or each.key in bench.files]
                    if kept := [each.key for each in values if isinstance(each, Upload) and each not in sent[name]]:
                        sent[name + KEPT] = [*kept]
                    for each in sent[name]:
                        if isinstance(each, Upload) and each.key not in files:
                            files[each.key] = stack.enter_context(contextlib.closing(Spool()))
                            await files[each.key].add(bench.files[each.key])
                digest = texts.digest(ascii((query, sorted(sent.items()))).encode(), self._browser)
                caller = self._caller()
                caller.bring(query, None if by == Kind.RETURN else sent)
                visit = self._visit(caller, page_id or self._history[-1], by)
                destination = await bench.engine.answer(visit, Submission(digest, sent, files))
            await self._arrive(caller, destination)
        return self.page

    async def _arrive(self, caller: Visitor, destination: Destination) -> None:
        await caller.run_tasks()
        await self._bench.settle()
        await self._show(destination.page_id)

    async def _show(self, page_id: str | None, *, by: str | None = None, leaving: int = 0) -> None:
        bench, caller = self._bench, self._caller()
        while True:
            assert page_id
            visit = self._visit(caller, page_id, by)
            if not isinstance(shown := await visit.show(), Destination):
                break
            page_id, by = shown.page_id, None
        self._seen = await caller.within(functools.partial(see, shown, bench.undrawn))
        del self._history[len(self._history) - leaving :]
        if self._history[-1:] != [page_id]:
            self._history.append(page_id)
        await visit.note_arrival(handed_over=shown.wait is not None and shown.wait.handover)


def _fields(given: object) -> Answers:
    if not isinstance(given, Mapping):
        raise TypeError(f"a page from suspend() takes a mapping of fields, not {type(given).__name__}")
    return {name: [*map(str, each if isinstance(each, list | tuple) else [each])] for name, each in given.items()}
