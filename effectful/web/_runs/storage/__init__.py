"""What is in the store: runs, and beside them the alarms, events and lists that lead to runs.

All of it fits the `Store` protocol, as further "runs" whose ids begin with a tilde. No write spans two of them, so
whatever points at a run is written *before* the change that needs it, and names the version that it saw. Whoever
follows it and finds the run still at that version writes to the run, so that the change fails, and is made again
with a new pointer. Following a pointer that is not needed does no harm.
"""
