"""The results of the offline commands as text for the terminal and as HTML pages."""
