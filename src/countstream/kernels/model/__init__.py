"""The state-space model of a series: its Kalman filter, smoother and intervals. It knows nothing of alarms."""
