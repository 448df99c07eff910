"""The fault detectors. Each weighs counts against what was expected of them, and none runs a filter or publishes."""
