"""From a request to the engine, and from its result or its refusal to a response."""
