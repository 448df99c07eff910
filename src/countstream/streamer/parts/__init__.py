"""From what counters send, parts of hours and running totals, to the hourly counts that the engine takes."""
