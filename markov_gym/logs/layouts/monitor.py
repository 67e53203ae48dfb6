"""Stable-Baselines3's Monitor file: each episode's return, length and time."""

from markov_gym.logs.table import Table

NAME = "SB3 Monitor"
REFUSAL = (
    "It is a Monitor file of Stable-Baselines3, with one row for each episode and no observations. "
    "Record the steps with markov_gym.collect or markov_gym.sb3.MarkovCallback. To test the "
    "series of returns itself, pass observations='r' (--observations r)."
)


def recognise(table: Table) -> Table | None:
    is_monitor = list(table.columns)[:3] == ["r", "l", "t"]
    return table.laid_out(NAME, {"*": "unused"}) if is_monitor else None
