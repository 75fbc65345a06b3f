"""One module a row. Each has `measure(scale)`, which checks every answer and yields the lines of the report."""
