"""The work that no request asks for: alarms and events, ending runs, and looking at them from outside."""
