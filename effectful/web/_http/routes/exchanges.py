"""One request and its response: what becomes of an error."""

import inspect

from starlette.requests import ClientDisconnect
from starlette.types import Send

from effectful import InvalidContinuation
from effectful.stores import StoreUnavailable

from ..._runs import Refusal, log
from ..._runs.questions import Submission
from ..context import current_request
from ..errors import FlowError, PageExpired, Unavailable, app_handler, app_handles
from ..pages.replies import Reply
from ..pages.responses import View, freeze, onward
from ..pages.templating import stylesheet_at
from ..requests.addresses import Address, Use
from ..requests.visitors import Visitor
from . import outermost, prefetching, refusals

_FAILED = b'<p role="alert">Something went wrong. Reload the page to try again.</p>'


class Exchange:
    """Subclasses say how to `respond`, and note what they learn on the way, for the page of a refusal."""

    def __init__(self, visitor: Visitor, send: Send) -> None:
        self.visitor = visitor
        framing = outermost.leave_framing(visitor.scope, visitor.settings.framing)
        self.reply = Reply(send, head=visitor.scope["method"] == "HEAD", framing=framing)
        self.stylesheet = stylesheet_at(visitor.start)
        self.run_id: str | None = None
        self.address: Address | None = None
        """Once it has been verified."""
        self.submission: Submission | None = None

    async def respond(self) -> None:
        raise NotImplementedError

    async def failed(self, error: Exception) -> None:
        """An exception of the app's is on its way out."""

    async def carry_out(self) -> None:
        """Turn refusals into pages, unless the app wants to."""
        visitor, reply = self.visitor, self.reply
        with current_request.bind(visitor.request), visitor.settings.templates.speaking():
            if prefetching.is_prefetch(visitor):
                return await reply.finish(prefetching.declined(visitor))
            try:
                await visitor.settings.engine.unlock()
                await self.respond()
            except ClientDisconnect:  # before the whole submission had arrived, so nothing has run
                await reply.finish(View(400, [], b""))
            except StoreUnavailable as error:
                log.error("the store is unavailable: %s", error)
                await self._refuse(Unavailable("Nothing that you sent before is lost. Reload this page."), error)
            except InvalidContinuation as error:
                log.error("a stored flow cannot be read, perhaps because its secret was removed: %s", error)
                await self._refuse(PageExpired("It can no longer be opened."), error)
            except Refusal as refusal:
                url = self.address and visitor.url(Use.PAGE, *self.address[1:])
                await self._refuse(refusals.as_flow_error(refusal, url), refusal.__cause__)
            except FlowError as error:
                await self._refuse(error, error.__cause__)
            except Exception as error:
                if app_handler(error, visitor.scope) is None:
                    await self.failed(error)
                if not (reply.streaming and await self._handled_in_stream(error)):
                    raise
            finally:
                reply.abandon()
                await visitor.request.close()

    async def _refuse(self, error: FlowError, cause: BaseException | None) -> None:
        await refusals.add_ways_on(error, self.visitor, self.run_id)
        if not app_handles(error, self.visitor.scope):
            view = refusals.refusal_page(error, self.visitor, self.address, self.submission, self.stylesheet)
            await self.reply.finish(view)
        elif self.reply.streaming:
            await self._handled_in_stream(error)
        else:
            raise error from cause

    async def _handled_in_stream(self, error: Exception) -> bool:
        """Starlette calls no handler once a response has begun, so end the stream with what the handler would send."""
        visitor = self.visitor
        handler, body = app_handler(error, visitor.scope), None
        try:
            response = handler and handler(visitor.request, error)
            if response := await response if inspect.isawaitable(response) else response:
                view, _ = await freeze(response, visitor.scope, visitor.limits.page_size)
                location = dict(view.headers).get(b"location")
                body = onward(location.decode()) if location else view.after_output()
        finally:
            await self.reply.finish(View(500, [], body or _FAILED))
        return handler is not None
