"""What a count is expected to be: predict, update, smooth, and give intervals. It knows nothing of alarms."""
