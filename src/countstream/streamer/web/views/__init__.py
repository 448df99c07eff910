"""Makes the data that the dashboard shows, from an engine. Its form is private, and changes together with static/.

A "group" here is a list of series of one station, by their numbers in the engine, that are shown as their sum.
"""
