"""Events. All those under one name are a *stream*, which is stored beside the runs.

A sender writes the event and then wakes the runs that have the name as a label. A waiter writes its label and then
looks for the event. Each stays due until it has done the second, so a crash loses no wake-up.
"""
