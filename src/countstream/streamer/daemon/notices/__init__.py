"""Notifies people of alarms, by mail or chat.

`outbox.py` keeps the pending notices among a partition's committed records. `sender.py` takes them to each
`receiver.py`, worded by `message.py`. Sending runs in tasks of its own, and never delays the counts.
"""
