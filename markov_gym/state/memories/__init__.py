"""The fitted memories that are not linear: how each steps, is saved and is exported."""

from markov_gym.state.memories.estimate import ParameterEstimate
from markov_gym.state.memories.look_ahead import LookAhead
from markov_gym.state.memories.table import MemoryTable
from markov_gym.state.protocol import Memory

KINDS: dict[str, type[Memory]] = {
    MemoryTable.kind: MemoryTable,
    ParameterEstimate.kind: ParameterEstimate,
    LookAhead.kind: LookAhead,
}
