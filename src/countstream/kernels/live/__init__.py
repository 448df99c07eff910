"""The live step, which takes one count at a time, and the state that it keeps. Start reading at `stream.py`."""
