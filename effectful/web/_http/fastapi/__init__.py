"""`flows.add`: a flow as FastAPI routes. Only this folder imports FastAPI, and it is imported only when needed.

FastAPI ends a dependency after the response is sent, and once. A flow needs them ended before its step is stored,
again after each commit, and without a request. So FastAPI works out what a route depends on, and `supplies` solves it.
Whatever FastAPI does not promise comes through `internals`.
"""
