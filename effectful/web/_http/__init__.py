"""The web room: the engine's callers are browsers and JSON clients, and its host is an ASGI app.

- `requests`: who is asking, at which address, and with what.
- `pages`: what is sent back.
- `callers`: the two as the engine sees them.
- `routes`: from a request to the engine, and from its result or refusal to a response.
"""
