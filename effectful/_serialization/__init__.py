"""Continuations to bytes and back.

`codec` has `dumps` and `loads`, and `envelope` encrypts and versions. Inside is a pickle, made by `writer`, that names
code and never contains it. The only library code that it calls is what `v1` and `v2` list.

- `values/` stores each kind of object as a copy, and brings it back.
- `edits/` recognises a function or a step in code that has been edited.
- `references`, `constants` and `operands` store as a name what belongs to the process, and `lending` and
  `following/` what belongs to the request.
- `sharing/` says so when a write goes to a copy, and `blocks` refuses a page inside a lock or the like.
"""
