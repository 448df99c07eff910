"""`countstream demo`: plays real counts, with two injected faults, through the engine."""
