"""The types, limits and calendar that all other packages share: counts, marks, estimates, alarms and stations."""
