"""Mean returns in the Tiger problem."""

import numpy as np

import markov_gym as mg
from markov_gym_envs import tiger

TIME_LIMIT = 100
DOOR_REWARDS = tiger.TREASURE_REWARD, tiger.TIGER_REWARD


def optimum() -> float:
    """By backward induction on the lead of one side's growls over the other's."""
    leads = np.arange(-TIME_LIMIT - 1, TIME_LIMIT + 2)
    accuracy = tiger.HEARING_ACCURACY
    left = 1 / (1 + ((1 - accuracy) / accuracy) ** leads.astype(float))
    safe = np.maximum(left, 1 - left)
    opening = safe * tiger.TREASURE_REWARD + (1 - safe) * tiger.TIGER_REWARD
    hear_left = left * accuracy + (1 - left) * (1 - accuracy)
    values = np.zeros(len(leads))
    for _ in range(TIME_LIMIT):
        after = hear_left * np.roll(values, -1) + (1 - hear_left) * np.roll(values, 1)
        values = np.maximum(opening, tiger.LISTEN_REWARD + after)
    return float(values[leads == 0][0])


def mean_return(agent: mg.FQI) -> float:
    """Follow the probability of every window that the agent can meet, behind either door."""
    nothing = np.eye(3)[tiger.NOTHING]
    listen = np.eye(3)[tiger.LISTEN]
    windows = np.tile(np.r_[nothing, 0, 0, 0], agent.order_)[None, :-3]
    chances = np.full((1, 2), 0.5)
    total = 0.0
    known = {}
    pay = np.full((3, 2), tiger.LISTEN_REWARD)
    pay[1:] = np.where(np.eye(2), tiger.TIGER_REWARD, tiger.TREASURE_REWARD)
    hearing = np.where(np.eye(2), tiger.HEARING_ACCURACY, 1 - tiger.HEARING_ACCURACY)
    for _ in range(TIME_LIMIT):
        key = windows.tobytes()
        if key not in known:
            known[key] = agent.predict(windows)[0]
        total += (chances * pay[known[key]]).sum()
        waiting = known[key] == tiger.LISTEN
        if not waiting.any():
            break
        # Each waiting window hears either growl and drops its oldest step. Equal ones merge.
        longer = [
            np.hstack([windows[waiting], np.tile(np.r_[listen, heard], (waiting.sum(), 1))])
            for heard in np.eye(3)[[tiger.LEFT, tiger.RIGHT]]
        ]
        shifted = np.vstack(longer)[:, 6:].astype(np.uint8)
        keys = np.ascontiguousarray(shifted).view(f"V{shifted.shape[1]}").ravel()
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        arriving = np.vstack([chances[waiting] * side for side in hearing])
        windows = shifted[first]
        chances = np.zeros((len(first), 2))
        np.add.at(chances, place, arriving)
    return float(total)


def played_return(agent: mg.FQI, episodes: int, seed: int) -> float:
    """For a state, which takes too many values to follow: play, scoring a door by its odds."""
    envs = [agent.wrap(tiger.TigerEnv()) for _ in range(episodes)]
    returns = []
    seen = np.array([env.reset(seed=seed + i)[0] for i, env in enumerate(envs)])
    playing = np.arange(episodes)
    leads = np.zeros(episodes)
    odds = tiger.HEARING_ACCURACY / (1 - tiger.HEARING_ACCURACY)
    for _ in range(TIME_LIMIT):
        actions = agent.predict(seen)[0]
        toward = np.where(actions == tiger.OPEN_LEFT, 1, -1) * leads[playing]
        opening = np.interp(odds**toward / (1 + odds**toward), [0, 1], DOOR_REWARDS)
        returns.append(np.where(actions == tiger.LISTEN, tiger.LISTEN_REWARD, opening).sum())
        playing = playing[actions == tiger.LISTEN]
        if not len(playing):
            break
        seen = np.array([envs[i].step(tiger.LISTEN)[0] for i in playing])
        leads[playing] += seen[:, tiger.LEFT] - seen[:, tiger.RIGHT]
    return float(np.sum(returns) / episodes)
