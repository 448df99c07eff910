"""The hours of every series, with their verdicts and revisions, in paged memory. Verdicts are decided elsewhere."""
