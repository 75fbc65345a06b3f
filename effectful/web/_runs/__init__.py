"""The engine: runs, their pages and branches, and the step from one page to the next.

A browser, a JSON client, an event, a timer and a test all do one thing: resume this page with this value. The engine
knows them only as a `Caller`, and nothing of Starlette, Jinja, cookies or URLs.

- `storage`: what is in the store.
- `answers`: what a run remembers of its answers.
- `steps`: carrying out one step, and the holds around it.
- `flow`: what a flow calls.
- `visits`, `answering`: what a visitor may see, and which step a submission runs.
- `background`: the work that nobody asks for.
"""
