"""Hidden variables, as far as the recorded past shows them.

A variable that no past reveals, such as a dealer's hole card, is noise and not memory. So a feature
reads only what was recorded, never the simulator.
"""

import numpy as np

from benchmarks.atlas.proofs.forecast import PastFeature
from benchmarks.atlas.proofs.history import History


def _back(rows: np.ndarray, lag: int) -> np.ndarray:
    return rows[-1 - lag] if lag < len(rows) else np.zeros(rows.shape[1:])


def old_action(lag: int) -> PastFeature:
    return PastFeature(f"the action at lag {lag}", lambda past: _back(past.actions, lag))


def old_observation(lag: int) -> PastFeature:
    def read(past: History) -> np.ndarray:
        seen = _back(past.observations, lag)
        return np.append(seen, seen[0] == past.actions[-1, 0])

    return PastFeature(f"the observation at lag {lag}", read)


def last_steps(count: int) -> PastFeature:
    def read(past: History) -> np.ndarray:
        rows = np.maximum(len(past.actions) - 1 - np.arange(1, count + 1), 0)
        return np.append(past.observations[-1] - past.observations[rows], past.actions[rows])

    return PastFeature("the previous step" if count == 1 else f"a past of {count} steps", read)


def recent_spread(column: int, count: int) -> PastFeature:
    def read(past: History) -> float:
        changes = np.diff(past.observations[-count - 1 :, column])
        return np.log(np.abs(changes).mean() + 1e-9) if len(changes) else 0.0

    return PastFeature(f"the size of the last {count} changes", read)


def phase(period: int) -> PastFeature:
    def read(past: History) -> np.ndarray:
        return np.arange(period) == len(past.actions) % period

    return PastFeature(f"the step of the episode modulo {period}", read)


def _since_arrival(past: History) -> np.ndarray:
    age = int((past.observations == past.observations[-1]).all(axis=1).sum())
    return np.append(age, past.actions[-age:].sum(axis=0))


def _same_action(past: History) -> np.ndarray:
    return (past.actions[:-1] == past.actions[-1]).all(axis=1)


def _payout(past: History) -> float:
    wins = past.observations[1:, 0][_same_action(past)]
    return (wins.sum() + 1) / (len(wins) + 2)


def _card_seen(past: History) -> float:
    faces = past.observations[1:, int(past.actions[-1, 0])][_same_action(past)]
    return faces[-1] if len(faces) else 0.5


def deck(n_faces: int) -> PastFeature:
    def read(past: History) -> float:
        dealt = past.observations[:, 0] - (n_faces - 1) / 2
        return -dealt.sum() / (52 - len(dealt))

    return PastFeature("the mean of the cards left", read)


def _count_is_right(past: History) -> bool:
    values = past.observations[:, 0]
    query = past.observations[-1, 1]
    return (values == query).sum() == past.actions[-1, 0]


def _recital_is_right(past: History) -> bool:
    """Autoencode shows 52 cards, and then asks for them in reverse."""
    asked = 102 - (len(past.actions) - 1)
    return asked < 52 and past.observations[asked, 1] == past.actions[-1, 0]


def _view_that_way(past: History) -> float:
    """MiniGrid's actions 0 and 1 turn. Any other that changes the view outdates older ones."""
    actions = past.actions[:, 0]
    totals = past.observations.sum(axis=1)
    turns = np.select([actions == 0, actions == 1], [-1, 1], 0)
    headings = np.append(0, np.cumsum(turns)) % 4
    walked = np.flatnonzero((actions[:-1] > 1) & np.diff(past.observations, axis=0).any(axis=1))
    arrived = walked[-1] + 1 if len(walked) else 0
    seen = totals[arrived:][headings[arrived:-1] == headings[-1]]
    return seen[-1] - totals[-1] if len(seen) else np.nan


def paddle(observation: np.ndarray) -> int:
    """Its column, from the first channel of the bottom row of MinAtar's Breakout."""
    return int(observation.reshape(10, 10, -1)[9, :, 0].argmax())


def _paddle_move(past: History) -> int:
    return paddle(past.observations[-1]) - paddle(past.observations[-2:][0])


CLOCK = PastFeature("the step of the episode", lambda past: len(past.actions))
ELAPSED = PastFeature("the time since collection began", lambda past: past.elapsed)
LAST_REWARD = PastFeature("the last reward", lambda past: past.rewards[-1:].sum())
SINCE_ARRIVAL = PastFeature("what was done since the last frame arrived", _since_arrival)
TRIED_BEFORE = PastFeature("whether the cell was tried", lambda past: _same_action(past).any())
PADDLE_MOVE = PastFeature("the paddle's last move", _paddle_move)
PAYOUT = PastFeature("the arm's payouts so far", _payout)
CARD_SEEN = PastFeature("the face that the card last showed", _card_seen)
FIRST_CARD = PastFeature(
    "the first card", lambda past: past.observations[0, 0] == past.actions[-1, 0]
)
COUNT = PastFeature("the count so far", _count_is_right)
RECITAL = PastFeature("the card that is due", _recital_is_right)
VIEW_THAT_WAY = PastFeature("the last view in that direction", _view_that_way)
