"""Runs that wait for events and timers: our app, and the endpoints that drive it and DBOS alike."""
