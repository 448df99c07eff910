"""Decodes and encodes the JSON messages of Kafka and HTTP.

`incoming.decode` is the way in, for counts, marks and acknowledgements. A message is either native, which means in
countstream's own format, or belongs to a feed, whose mapping says where its counts are. `outgoing` encodes estimates,
alarms, forecasts and rejections.
"""
