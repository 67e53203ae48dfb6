"""RLlib's JSON output: a batch on each line, which may begin and end in the middle of episodes."""

from collections.abc import Mapping

from markov_gym.logs.formats.named_arrays import steps_table
from markov_gym.logs.options import Options
from markov_gym.logs.table import Table, Tree, stacked
from markov_gym.logs.wording import listed
from markov_gym.support.errors import InputError

_ROLES = {
    "obs": "observation",
    "obs.*": "observation",
    "eps_id": "episode",
    "agent_index": "episode",
    "actions*": "action",
    "rewards": "reward",
    "t": "time",
    **dict.fromkeys(("infos*", "unroll_id", "env_id", "state_*"), "unused"),
}


def unpack(tree: Tree, options: Options) -> Table | None:
    lines = tree.node if isinstance(tree.node, list) else [tree.node]
    types = ("SampleBatch", "MultiAgentBatch")
    if not (lines and all(isinstance(b, Mapping) and str(b.get("type")) in types for b in lines)):
        return None
    batches = [batch for b in lines for batch in b.get("policy_batches", {"": b}).values()]
    packed = {k for batch in batches for k in ("obs", "new_obs") if isinstance(batch.get(k), str)}
    if packed:
        raise InputError(
            f"RLlib packed its {listed(sorted(packed))} as pickles, which can run code and are "
            "never loaded. Write the log again with output_compress_columns=[]."
        )
    table = stacked([steps_table(batch, options) for batch in batches], "the batches")
    if table.columns.keys() >= {"eps_id", "t"}:
        table.parts = None
    return table.laid_out("RLlib", _ROLES)
