"""The drivers: the order in which a count meets the model, the symptoms and the history. They do no arithmetic."""
