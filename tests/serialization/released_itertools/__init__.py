"""Iterators of `itertools`, and what the first release stored of them on each Python that it ran on.

The files were written by this module's `write()`, with that release on the path. They are never written again.
"""

import base64
import itertools as it
import json
import operator
import re
import sys
from pathlib import Path

from effectful import dumps

FOLDER = Path(__file__).parent
SECRET = "the secret of the itertools fixtures"
PLACES = (0, 1, 2, 3, 5, 9)


def nothing(*_):
    return None


def lagging():
    """Two `tee`s, one of them more than a whole buffer behind."""
    behind, ahead = it.tee(range(200))
    return zip(it.islice(behind, 55, None), advanced(ahead, 130), strict=False)


def sources(text):
    return re.split(" ; |\n", text.strip())


SOURCES = sources("""
it.count() ; it.count(5, 3) ; it.count(0.5, 0.25) ; it.count(1 << 70) ; it.repeat("a") ; it.repeat("a", 4)
it.cycle("abc") ; it.cycle("") ; it.chain("ab", "", iter("cd"), "e") ; it.chain.from_iterable(["ab", "cde"])
it.islice("abcdefgh", 4) ; it.islice("abcdefgh", 1, 7, 2) ; it.islice(it.count(), 2, None, 3)
it.islice("abcde", 4, 2)
it.accumulate([1, 2, 3, 4]) ; it.accumulate([2, 3, 4], operator.mul, initial=5) ; it.accumulate("abcd", nothing)
it.compress("abcde", it.cycle([1, 0])) ; it.filterfalse(None, [0, 1, "", ()])
it.starmap(pow, [(2, 1), (2, 2), (2, 3)])
it.takewhile(bool, [1, 2, 0, 3]) ; it.dropwhile(bool, [1, 0, 2, 0, 3]) ; it.zip_longest("a", "abcd", "ab", fillvalue=0)
it.product("aab", "cc") ; it.product("ab", repeat=3) ; it.product() ; it.permutations("abac", 2)
it.permutations("abc")
it.combinations("abcab", 3) ; it.combinations_with_replacement("aba", 2) ; it.tee("abcd")[0] ; lagging()
map(operator.itemgetter(0), it.groupby("aAbbBcdd", str.lower)) ; next(it.groupby("aAaAb", str.lower))[1]
""")


def advanced(iterator, count):
    next(it.islice(iterator, count, count), None)
    return iterator


def make(source, place=0):
    return advanced(eval(source, {"operator": operator} | globals()), place)


def write():
    stored = dumps({source: [make(source, place) for place in PLACES] for source in SOURCES}, secret=SECRET)
    path = FOLDER / f"python{sys.version_info.major}.{sys.version_info.minor}.json"
    path.write_text(json.dumps(base64.b64encode(stored).decode()) + "\n")
