"""Drawing a stored page for the request that asks for it, as HTML or as JSON."""

import json
import re
from collections.abc import Mapping
from urllib.parse import quote

from effectful import StaleContinuation

from ..._forms.wording.speech import Message, current_speech, own
from ..._runs import Dependencies, Expired, Kind, Listed, Shown, Visit
from ..._runs.questions import BACK, CHANGE, Invalid
from ..callers import Present
from ..pages.assets import SCRIPT
from ..pages.layouts import PACKAGED
from ..pages.problems import problem
from ..pages.responses import Header, View, html_view
from ..pages.templating import ours
from ..pages.time_limits import PLACE, TimeLimit
from ..requests.addresses import Address, Use
from ..requests.visitors import HIDE, UNUSED
from . import polling

OUT_OF_TIME = Message("The time for it has run out.")
_UNUSED = Message("That page was out of date, so your answer to it was not used.")

_JSON: Header = (b"content-type", b"application/json")
_NONCE = re.compile(rb"""\snonce=["']?([\w+/=-]+)""", re.I)
_FULL_LOAD = '<!doctype html><meta name="turbo-visit-control" content="reload"><title></title>'


def json_view(content: Mapping[str, object], *headers: Header) -> View:
    return View(200, [_JSON, *headers], json.dumps(content, default=str).encode())


def button_page(caller: Present, title: str, text: str, action: str, status: int = 200, **more: object) -> View:
    """One of the library's own pages, which goes on by a POST to `action`."""
    if not caller.visitor.wants_json:
        return html_view(caller.draw("message.html", {"title": title, "text": text, "action": action, **more}), status)
    if status >= 400:
        return problem("unfinished", status, title, text, resume=action)
    say = current_speech().say
    page = {"type": "form", "url": action, "title": say(title), "text": say(text), "back": None, "buttons": []}
    return json_view({**page, "schema": {"type": "object", "properties": {}}, "values": {}})


def unfinished_page(caller: Present, action: str, status: int = 200, **more: object) -> View:
    text = Message("Your request has been accepted, but is not finished yet. It is safe to continue.")
    return button_page(caller, Message("Not finished yet"), text, action, status, **more)


class Showing:
    def __init__(
        self, caller: Present, visit: Visit, shown: Shown, *, refused: bool = False, invalid: Invalid | None = None
    ) -> None:
        """`invalid` is what is wrong with the request itself, which no stored draft says."""
        self.handed_over = False
        self._caller = caller
        self._visitor = caller.visitor
        self._visit = visit
        self._shown = shown
        self._refused = refused
        self._url = caller.visitor.url(Use.PAGE, visit.run_id, shown.page_id)
        self._invalid = invalid
        deadline = shown.deadline if shown.page.kind != Kind.FINAL else None
        self._notice = _UNUSED if UNUSED in self._visitor.parameters else None
        self._time_limit = deadline and TimeLimit.of(deadline, caller.settings.engine.now(), self._url)

    async def view(self, dependencies: Dependencies) -> View:
        shown, page = self._shown, self._shown.page
        if shown.unfinished:
            if self._visitor.wants_json or not self._visit.moves_by_itself:
                return unfinished_page(self._caller, self._url)
            view = unfinished_page(self._caller, self._url, 200, **self._waiting())
            return view._replace(headers=[*view.headers, polling.refresh(self._url)])
        try:
            if page.kind in Kind.ASKED:
                return await self._question(dependencies)
            if page.kind == Kind.WAIT:
                return self._wait(dependencies)
            if page.view is None:
                raise Expired(OUT_OF_TIME)
            return self._own(View.unpack(page.view), page.drawing, dependencies)
        except StaleContinuation as error:
            raise shown.stale(error) from error

    # Questions

    async def _question(self, dependencies: Dependencies) -> View:
        shown, page, wants_json = self._shown, self._shown.page, self._visitor.wants_json
        try:
            question, bindings = await shown.question(dependencies)
        except StaleContinuation:
            if page.view is None or wants_json:
                raise
            return self._readdressed(View.unpack(shown.filled or page.view))
        if shown.filled and not wants_json:
            return self._readdressed(View.unpack(shown.filled))
        listed = await shown.review(question, dependencies)
        with bindings:
            answers, invalid = shown.answers(question)
            invalid = self._invalid or invalid
            if wants_json and invalid and self._refused:
                title, detail = Message("There is a problem"), Message("Check your answers and try again.")
                return problem("invalid-answer", 422, title, detail, errors=question.problems(invalid))
            if wants_json:
                content = {**question.as_json(answers), **self._in_json(question.buttons)}
                return json_view(content if listed is None else content | {"answers": [*map(self._row, listed)]})
            secrets = page.asked[3] if page.asked else ()
            url = f"{self._url}?{HIDE}={quote(','.join(secrets))}" if secrets else self._url
            variables = {"url": url, "back": page.previous is not None, **ours(buttons=question.buttons)}
            variables |= self._timed()
            if listed is not None:
                variables["answers"] = [entry.shown() for entry in listed]
            return html_view(self._caller.draw(question.template, variables | question.variables(answers, invalid)))

    def _row(self, entry: Listed) -> dict[str, object]:
        rows = [{"label": label, "text": text} for label, text in entry.rows]
        change = f"{self._url}?{CHANGE}={entry.page}" if entry.changeable else None
        return entry.shown() | {"rows": rows, "change": change}

    def _in_json(self, buttons: tuple[str, ...]) -> dict[str, object]:
        back = f"{self._url}?{BACK}" if self._shown.page.previous else None
        content: dict[str, object] = {"url": self._url, "back": back, "buttons": buttons}
        content |= {"notice": current_speech().say(self._notice)} if self._notice else {}
        return content | {"deadline": self._time_limit.as_json()} if self._time_limit else content

    def _timed(self) -> dict[str, object]:
        limit = self._time_limit
        return {"_notice": self._notice, "_deadline": limit, "_script": limit and SCRIPT.at(self._visitor.start)}

    def _waiting(self) -> dict[str, object]:
        return {"_script": SCRIPT.at(self._visitor.start), **polling.variables(self._url)}

    # Waits

    def _wait(self, dependencies: Dependencies) -> View:
        page, wait, visitor = self._shown.page, self._shown.wait, self._visitor
        assert page.drawing
        try:
            (title, text, drawing), bindings = self._shown.open(page.drawing, dependencies)
        except StaleContinuation:  # the wait itself may well resume
            (title, text, drawing), bindings = (None, None, None), self._caller.settings.templates.speaking()
        if not visitor.wants_json and (full_load := self._full_load()):
            return full_load
        if wait and wait.handover and page.view:
            self.handed_over = True
            return self._own(View.unpack(page.view), drawing, dependencies)
        title = own(title) or Message("Please wait")
        with bindings:
            if visitor.wants_json:
                say = current_speech().say
                content = {"type": "wait", "title": say(title), "text": say(text), **self._in_json(page.buttons)}
                return json_view(content, (b"retry-after", b"2"))
            variables = {"title": title, "text": text, "url": self._url, **ours(buttons=page.buttons)}
            variables |= self._timed() | self._waiting()
            html = self._caller.draw("wait.html", variables | {"handover": page.view is not None})
        return html_view(html, 200, polling.refresh(self._url))

    def _full_load(self) -> View | None:
        """For what a script's request cannot do: leave the site, download a file, or move on by itself."""
        if self._visitor.by_htmx and b"hx-history-restore-request" not in self._visitor.headers:
            return html_view("", 200, (b"hx-redirect", self._url.encode()))
        return html_view(_FULL_LOAD) if self._visitor.by_turbo else None

    # What the flow made itself

    def _own(self, view: View, drawing: bytes | None, dependencies: Dependencies) -> View:
        page, visitor = self._shown.page, self._visitor
        view = self._readdressed(self._redrawn(view, drawing, dependencies) if drawing else view)
        headers = dict(view.headers)
        location = headers.get(b"location") if 300 <= view.status < 400 else None
        if visitor.wants_json:
            if location is None or page.kind == Kind.FINAL:
                return view
            content = {"type": "redirect", "title": None, "text": None, "location": location.decode("latin-1")}
            return json_view(content | self._in_json(page.buttons))
        if self._time_limit and PLACE in view.body:
            notice = self._caller.draw(f"{PACKAGED}deadline.html", self._timed())
            view = view._replace(body=view.body.replace(PLACE, notice.encode(), 1))
        leaves = b"//" in location[:8] if location else not headers.get(b"content-type", b"").startswith(b"text/html")
        return (self._full_load() or view) if leaves else view

    def _redrawn(self, view: View, drawing: bytes, dependencies: Dependencies) -> View:
        """A page that was drawn for a request takes only the nonce from its new drawing."""
        try:
            (template, context), bindings = self._shown.open(drawing, dependencies)
            with bindings:
                body = self._caller.draw(template, context).encode(errors="replace")
        except Exception as error:
            if not view.body:
                raise
            self._shown.warn("cannot draw a page again, and shows it as it was stored", error)
            return view
        if not (view.body and self._shown.page.attended):
            return view._replace(body=body)
        old, new = (dict.fromkeys(_NONCE.findall(each)) for each in (view.body, body))
        for before, now in zip(
            [each for each in old if each not in new], [each for each in new if each not in old], strict=False
        ):
            view = view._replace(body=view.body.replace(before, now))
        return view

    def _readdressed(self, view: View) -> View:
        """The user has come back on another device than the one that the page's addresses were signed for."""
        made_for, visitor = self._shown.page.browser, self._visitor
        if made_for is None or made_for == visitor.browser:
            return view
        token, prefix = visitor.settings.signatures.token, visitor.start.rstrip("/")
        for use in (Use.PAGE, Use.RETURN, Use.WAIT):
            address = Address(use, self._visit.run_id, self._shown.page_id)
            old, new = (token(address, prefix, browser).encode() for browser in (made_for, visitor.browser))
            headers = [(name, value.replace(old, new)) for name, value in view.headers]
            view = View(view.status, headers, view.body.replace(old, new))
        return view
