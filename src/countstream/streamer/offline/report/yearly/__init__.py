"""The report of `stats`: `page` builds the HTML file, and `terminal` the text."""
