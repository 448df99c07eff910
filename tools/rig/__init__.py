"""The test rig that the daemon's tests, the chaos run and the benchmarks share: brokers, daemons, counts and faults."""
