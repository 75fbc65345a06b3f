"""`@resumable`: functions whose frames can be read out and rebuilt. This layer knows nothing of prompts.

The passes, in order. None of them changes the tree that it is given.

1. `introspection` spells out `super()` and the like, which depend on the frame being the original one.
2. `statements` and `expressions` lower the function so that nothing is on the value stack at an `await`. They
   leave `assignments`, `loops`, `managers`, `handlers` and `comprehensions` to the modules of those names.
3. `remainder` cuts "the rest from here" out of the lowered function, once for each resume point in use.
4. `liveness` finds the locals that a remainder reads, which are all that a frame has to keep.
5. `exits` makes `finally` and `except` blocks aware of capture, in the function and in its remainders.
6. `codegen` compiles the result under the original's name, file and line numbers, with pytest's `assertions`.

`lowered` and `points` run the passes, `units` joins the two, and `frames` reads and copies what is suspended.
A `yield` is a resume point like an `await`. `generators` are the objects that wait at one, `holders` finds them in a
frame, and `passages` links the frame of an async one to the frame that awaits it. `instrumentation` warns of what a
tool had done to the original.
"""
