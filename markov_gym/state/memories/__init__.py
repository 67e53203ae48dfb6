"""The fitted memories that are not linear: how each steps, is saved and is exported."""

from markov_gym.state.memories.estimate import Estimate
from markov_gym.state.memories.look_ahead import LookAhead
from markov_gym.state.memories.table import Table
from markov_gym.state.protocol import Memory

KINDS: dict[str, type[Memory]] = {
    Table.kind: Table,
    Estimate.kind: Estimate,
    LookAhead.kind: LookAhead,
}
