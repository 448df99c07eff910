"""The annual statistics of the command `stats`. `annual` builds the tables, with the help of the other modules."""
