"""The request-local bindings. They are made outside the flow's prompt, so every step gets its own."""

from starlette.requests import Request

from effectful import Dynamic

from .pages.output import Output

current_request: Dynamic[Request] = Dynamic("effectful.web.current_request")
"""The request that started or resumed the flow. A step that an event or the clock has set off has none."""

output: Dynamic[Output] = Dynamic("effectful.web.output")
"""The body of that request's response: `await output.get().write(html)`."""
