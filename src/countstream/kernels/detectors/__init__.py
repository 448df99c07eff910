"""Each file weighs the evidence for one fault, from counts and what was expected. None filters or publishes."""
