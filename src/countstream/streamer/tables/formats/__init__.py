"""Decodes the bytes of a file into tables of text. `containers` is the entry point."""
