"""Format 2: the functions that a stored pickle may call besides those of `v1`, and under the same promise."""

from .lending import lent

__all__ = ["lent"]

lent.__module__ = __name__
