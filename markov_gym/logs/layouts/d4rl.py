"""D4RL: flat arrays, where row t holds the observation before the action and the reward after."""

from markov_gym.logs.table import Table

_REQUIRED = {"observations", "actions", "rewards", "terminals"}
_OPTIONAL = {"timeouts", "next_observations", "infos", "metadata"}


def recognise(table: Table) -> Table | None:
    if not _REQUIRED <= {name.partition(".")[0] for name in table.columns} <= _REQUIRED | _OPTIONAL:
        return None
    # Older files have no timeouts, and flag a time limit as terminal.
    ends = "terminated" if "timeouts" in table.columns else "done"
    roles = {"observations*": "observation", "actions*": "action", "rewards": "reward"}
    extras = {"infos*": "unused", "metadata*": "unused"}
    return table.laid_out("D4RL", roles | {"terminals": ends, "timeouts": "truncated"} | extras)
