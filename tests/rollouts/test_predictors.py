"""Another library's ``predict`` is refused, with a remedy that works."""

import gymnasium as gym
import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

import markov_gym as mg


class BatchPolicy:
    """As d3rlpy's algorithms do, it maps a batch of observations to a batch of actions."""

    def predict(self, x):
        assert x.ndim == 2
        return (x[:, 2] > 0).astype(np.int64)


def classifier():
    angles = np.array([[0, 0, -1, 0], [0, 0, 1, 0]])
    return make_pipeline(DecisionTreeClassifier()).fit(angles, [0, 1])


class Predicting:
    def __init__(self, predict):
        self.predict = predict


@pytest.mark.parametrize("model", [BatchPolicy(), classifier()])
def test_the_remedy_in_the_refusal_plays_the_policy(model):
    with pytest.raises(mg.InputTypeError, match="predict has no argument 'state'") as caught:
        mg.collect("CartPole-v1", 100, policy=model)
    remedy = eval(str(caught.value).partition("that is: ")[2], {"model": model})
    for episode in mg.collect(gym.make_vec("CartPole-v1", 4), 100, policy=remedy):
        assert episode.actions[:, 0].tolist() == (episode.observations[:-1, 2] > 0).tolist()


@pytest.mark.parametrize(
    "predict",
    [
        lambda observation: 0,
        lambda observation, deterministic=True: (0, None),
        lambda batch, **keywords: np.zeros(2, int),  # would unpack as an action and a state
    ],
)
def test_collect_and_fqe_name_the_protocol(predict):
    protocol = r"Predicting.predict .* predict\(observation, state, episode_start, deterministic\)"
    with pytest.raises(mg.InputTypeError, match=protocol):
        mg.collect(gym.make_vec("CartPole-v1", 2), 10, policy=Predicting(predict))
    with pytest.raises(mg.InputTypeError, match=protocol):
        mg.FQE(Predicting(predict)).fit(mg.collect("CartPole-v1", 50))
