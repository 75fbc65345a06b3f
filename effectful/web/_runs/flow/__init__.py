"""What a flow calls.

The `@resumable` functions here are frames of stored flows, which name them as attributes of `effectful.web`. So they
keep their names, their `shift0` statements, and the names of the locals that they use after those.
"""
