"""Format 1: the functions that a stored pickle calls.

Stored data names this module and these functions, so their names and parameters never change. They are the only
private library code that it names, which leaves everything else free to move.
"""

from .reduction import same
from .references import lookup, member, resource
from .values.exceptions import chain, error
from .values.frames import continuation, restore
from .values.functions import fill, function, furnish, method
from .values.instances import attributes, blank, fields, record
from .values.iterators import call, dict_iterator, view
from .values.pickler import cell
from .values.runtime import abort, callbacks, dynamic, guard, mark, prompt, scope, unset

__all__ = [
    "abort",
    "attributes",
    "blank",
    "call",
    "callbacks",
    "cell",
    "chain",
    "continuation",
    "dict_iterator",
    "dynamic",
    "error",
    "fields",
    "fill",
    "function",
    "furnish",
    "guard",
    "lookup",
    "mark",
    "member",
    "method",
    "prompt",
    "record",
    "resource",
    "restore",
    "same",
    "scope",
    "unset",
    "view",
]

for _name in __all__:
    globals()[_name].__module__ = __name__
del _name
