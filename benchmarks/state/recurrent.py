"""sb3-contrib's LSTM policy, computing the same function in less time."""

import torch
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy


class WholeSequencePolicy(RecurrentActorCriticPolicy):
    """The original feeds the LSTM a step at a time whenever a batch holds an episode's start.

    Batches are cut at those starts, so clearing the first state is enough.
    """

    @staticmethod
    def _process_sequence(
        features: torch.Tensor,
        lstm_states: tuple[torch.Tensor, torch.Tensor],
        episode_starts: torch.Tensor,
        lstm: torch.nn.LSTM,
    ) -> tuple[torch.Tensor, torch.Tensor]:
        hidden, cell = lstm_states
        starts = episode_starts.reshape(hidden.shape[1], -1)
        if not starts[:, 1:].any():
            kept = 1 - starts[None, :, :1]
            lstm_states, episode_starts = (hidden * kept, cell * kept), 0 * episode_starts
        return RecurrentActorCriticPolicy._process_sequence(
            features, lstm_states, episode_starts, lstm
        )
