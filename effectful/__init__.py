"""Delimited continuations for asyncio that can be copied, stored and resumed elsewhere."""

from . import _interpreter
from ._compiler.decorator import resumable
from ._control.continuations import Continuation
from ._control.dynamic import Dynamic
from ._control.effects import Effect, handle, handler, perform, signal
from ._control.guards import barrier, dynamic_wind, guard
from ._control.operators import abort, control, control0, reset, shift, shift0
from ._control.prompts import Prompt
from ._errors import (
    CaptureRefused,
    EffectError,
    InvalidContinuation,
    NoPrompt,
    NotResumable,
    NotSerializable,
    SharedValueWarning,
    StaleContinuation,
    Unbound,
)
from ._serialization.codec import dumps, loads
from ._serialization.references import by_name

__all__ = [
    "CaptureRefused",
    "Continuation",
    "Dynamic",
    "Effect",
    "EffectError",
    "InvalidContinuation",
    "NoPrompt",
    "NotResumable",
    "NotSerializable",
    "Prompt",
    "SharedValueWarning",
    "StaleContinuation",
    "Unbound",
    "abort",
    "barrier",
    "by_name",
    "control",
    "control0",
    "dumps",
    "dynamic_wind",
    "guard",
    "handle",
    "handler",
    "loads",
    "perform",
    "reset",
    "resumable",
    "shift",
    "shift0",
    "signal",
]

# Stored data and tracebacks name these by their public home, wherever their file lives.
for _name in __all__:
    globals()[_name].__module__ = __name__
del _name

_interpreter.check()
