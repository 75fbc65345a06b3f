"""Taking the iterators of `itertools` apart, and putting them together again, in one way on every Python.

Their own pickling is gone from Python 3.14 on. Before that it lacks `pairwise` and `batched`, and loses a `groupby`'s
place inside a group.
"""
