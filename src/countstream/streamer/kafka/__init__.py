"""The daemon's use of Kafka, built on aiokafka.

`clients.py` makes the producers and consumers, which all reach the brokers through `connections.py` and
`metadata_monitor.py`. A partition reads its input with `consumer.py`, commits with `transactions.py`, and is restored
by `changelog.py`. `group.py` decides which process has which partition.
"""
