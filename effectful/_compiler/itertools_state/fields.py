"""Reading an iterator's C fields, since nothing else shows where an `islice` or a `product` has come to.

Memory is only read. No address is ever taken for an object: it is looked up among those that the collector reports.
"""

import functools
import gc
import struct
from typing import Any

# Each field after the object's header, as `name:code`. O is an object, A the address of an array, and the other codes
# are those of `struct`. A last field that some version lacks reads as 0.
_LAYOUTS = {
    "accumulate": "total:O source:O function:O initial:O",
    "batched": "source:O size:n strict:?",
    "chain": "source:O active:O",
    "combinations": "pool:O indices:A result:O size:n stopped:i",
    "combinations_with_replacement": "pool:O indices:A result:O size:n stopped:i",
    "compress": "source:O selectors:O",
    "count": "small:n number:O step:O",
    "cycle": "source:O saved:O index:n repeating:i",
    "dropwhile": "function:O source:O switched:l",
    "filterfalse": "function:O source:O",
    "groupby": "source:O function:O target:O key:O value:O group:P",
    "islice": "source:O next:n stop:n step:n done:n",
    "pairwise": "source:O last:O",
    "permutations": "pool:O indices:A cycles:A result:O size:n stopped:i",
    "product": "pool:O indices:A result:O stopped:i",
    "repeat": "item:O left:n",
    "starmap": "function:O source:O",
    "takewhile": "function:O source:O switched:l",
    "zip_longest": "size:n active:n sources:O result:O fill:O",
    "_grouper": "parent:O target:O",
    "_tee": "buffer:O index:i",
    "_tee_dataobject": "source:O size:i running:i next:O",
}
_WORD = struct.calcsize("P")


def read(iterator: object) -> dict[str, Any]:
    """The fields by name, without those that hold no object. `LookupError` means that the layout is not as expected."""
    names, codes, form = _layout(iterator)
    header = object.__basicsize__
    data = _memory(id(iterator) + header, type(iterator).__basicsize__ - header)
    words = struct.unpack_from(form, data.ljust(struct.calcsize(form), b"\0"))
    held = _held(iterator)
    fields = {}
    for name, code, word in zip(names, codes, words, strict=True):
        if code == "A" and (word < 1 << 12 or word % _WORD or word in held):
            raise LookupError(name)
        if code != "O" or word:
            fields[name] = held[word] if code == "O" else word
    return fields


def numbers(address: int, count: int) -> tuple[int, ...]:
    """The array that a field points to."""
    return struct.unpack(f"{count}n", _memory(address, count * _WORD))


def items(holder: object, count: int, missing: Any = None) -> list[Any]:
    """The objects that follow the fields of a `tee`'s buffer, or of a tuple in which some places are empty."""
    start = tuple.__basicsize__ if type(holder) is tuple else object.__basicsize__ + struct.calcsize(_layout(holder)[2])
    if start + count * _WORD > holder.__sizeof__():
        raise IndexError(count)
    held = _held(holder) | {0: missing}
    return [held[word] for word in struct.unpack(f"{count}P", _memory(id(holder) + start, count * _WORD))]


def _layout(iterator: object) -> tuple[tuple[str, ...], tuple[str, ...], str]:
    return _parse(_LAYOUTS[type(iterator).__name__])


@functools.cache
def _parse(layout: str) -> tuple[tuple[str, ...], tuple[str, ...], str]:
    names, codes = zip(*(field.split(":") for field in layout.split()), strict=True)
    return names, codes, "".join(codes).replace("O", "P").replace("A", "P")


def _held(holder: object) -> dict[int, Any]:
    return {id(each): each for each in gc.get_referents(holder)}


def _memory(address: int, size: int) -> bytes:
    import ctypes  # slow to import, and most programs never come here

    return ctypes.string_at(address, size)
