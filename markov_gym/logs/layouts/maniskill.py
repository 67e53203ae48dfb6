"""ManiSkill: a group ``traj_N`` for each episode, with T actions and T + 1 states."""

from markov_gym.logs.table import Table

# A recording goes on after the task is solved, so the flags may be true on many steps.
_SIGNALS = {
    "actions*": "action",
    "rewards": "reward",
    "terminated": "terminated, episode end",
    "truncated": "truncated, episode end",
    "success": "unused",
    "fail": "unused",
}


def recognise(table: Table) -> Table | None:
    families = {name.partition(".")[0] for name in table.columns}
    if not (table.parts_are_episodes and families >= {"env_states", "actions"}):
        return None
    # Published demonstrations hold only the simulator's states until they are replayed.
    seen = "obs" if "obs" in families else "env_states"
    roles = {seen: "observation", f"{seen}.*": "observation", "env_states*": "unused"}
    return table.laid_out("ManiSkill", roles | _SIGNALS)
