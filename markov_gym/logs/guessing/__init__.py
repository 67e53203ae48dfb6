"""The first step: guess a schema from a table, with the reason for each guess."""
