"""Hours, their verdicts and their revisions. It never knows why a verdict was given."""
