"""Turns the findings of the detectors and of reviews into alarms, with one alarm for each fault.

`episodes.py` has the record behind an alarm, and the rules for when a finding continues it. `manager.py` applies those
rules, `store.py` keeps and publishes the alarms, and `wording.py` has their texts. `operator_actions.py` says what
marks and acknowledgements do to them.
"""

from countstream.streamer.engine.alarms.manager import AlarmManager

__all__ = ["AlarmManager"]
