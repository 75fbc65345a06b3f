"""Continuations to bytes and back.

`codec` has `dumps` and `loads`, and `envelope` encrypts and versions. Inside is a pickle, made by `writer`, that names
code and never contains it. The only library code that it calls is what `v1` and `v2` list.

- `values/` stores each kind of object as a copy, and brings it back.
- `edits/` recognises a function or a step in code that has been edited.
- `references` and `lending` store as a name what belongs to the process or to the request, and `sharing/` finds
  out which values those are.
"""
