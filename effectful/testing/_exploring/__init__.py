"""`explore`: every history of a flow, up to some number of surprises.

| Module | Job |
|---|---|
| `search` | The order in which histories are tried, and their replays |
| `options`, `moves` | What can happen next, and what need not be tried |
| `history`, `scene`, `visitors` | Making moves on a `Driver`, and noting what has come of them |
| `examples`, `fillings` | Answers for forms |
| `lists` | The pages of task lists and item lists |
| `script`, `spelling`, `callers` | A history as the source of a test |
| `graph`, `sources`, `report`, `verdicts` | What is said at the end |
| `insides` | The little that is needed beyond `Driver`'s public methods |
"""
