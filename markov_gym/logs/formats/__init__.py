"""Bytes to a table. A reader records each setting that it was not given and had to find."""
