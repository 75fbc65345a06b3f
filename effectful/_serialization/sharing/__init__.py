"""Saying so when a step changes the copy of an object that something outside the flow also held.

1. At a page, `counting` compares the reference count of each copied object with the references that the continuation
   itself has. Nearly always they agree, and that is all.
2. If there are more, `marking` stores a mark on that object and on its parts, beside the continuation. `request` says
   whether the request holds it. If not, `originals` remembers it, since the holder may be a passing one.
3. Loading gives the continuation a `watch`, which takes `snapshots` of the marked copies and compares them after each
   resume.
4. Only if one has changed does `referrers` look for whoever still holds the original, and then there is a `warning`.

Counts do not show what a database holds, a comparison, or a context variable. `databases`, `transactions`,
`comparisons` and `context_variables` see to those.
"""
