import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import markov_gym as mg
from markov_gym_envs.glucose import glycemic_reward

TIGER, GLUCOSE = "markov_gym/Tiger-v0", "markov_gym/Glucose-v0"


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        (TIGER, {}),
        (TIGER, {"reveal_state": True}),
        (GLUCOSE, {}),
        ("markov_gym/PositionOnlyCartPole-v0", {}),
        ("markov_gym/PositionOnlyPendulum-v0", {}),
        ("markov_gym/DelayedPendulum-v0", {}),
    ],
)
def test_it_passes_check_env(env_id, options):
    check_env(gym.make(env_id, **options), skip_render_check=env_id not in (TIGER, GLUCOSE))


def test_tiger_follows_its_rules():
    data = mg.collect(gym.make(TIGER, reveal_state=True), episodes=200)
    observations = np.array([episode.observations for episode in data])
    actions = np.array([episode.actions[:, 0] for episode in data])
    rewards = np.array([episode.rewards for episode in data])
    heard, side = observations[..., 0], observations[..., 1]
    assert all(episode.terminated for episode in data)
    assert (side == side[:, :1]).all()
    assert (heard[:, 0] == 0).all()
    assert (actions[:, :20] == 0).all()
    assert (rewards[:, :20] == -1).all()
    assert (heard[:, 1:21] == side[:, 1:21] + 1).mean() == pytest.approx(0.7, abs=0.025)
    eaten = actions[:, 20] == side[:, 20] + 1
    np.testing.assert_array_equal(rewards[:, 20], np.where(eaten, -100, 10))
    for fair in (side[:, 0], actions[:, 20] - 1, eaten):
        assert fair.mean() == pytest.approx(0.5, abs=0.11)


def test_least_squares_recovers_the_glucose_model():
    data = mg.collect(GLUCOSE, episodes=4)
    assert [(episode.n_steps, episode.terminated) for episode in data] == [(1344, False)] * 4
    hours = np.array([np.c_[episode.observations[:-1], episode.actions] for episode in data])
    past = np.concatenate([hours[:, lag : lag - 4] for lag in range(4)], axis=2).reshape(-1, 16)
    design, glucose = np.c_[past, np.ones(len(past))], hours[:, 4:, 0].ravel()
    fit = np.linalg.lstsq(design, glucose, rcond=None)[0]
    published = [
        *(-0.008, 0.008, 0.009, -0.304),
        *(0.106, -0.004, -1.542, -2.023),
        *(-0.481, 0.08, 3.097, -0.331),
        *(1.171, 0.23, -3.489, -0.439),
        39.03,
    ]
    standard_errors = 3 * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    assert (np.abs(fit - published) < 4 * standard_errors).all()
    assert np.std(glucose - design @ fit) == pytest.approx(3, rel=0.04)
    np.testing.assert_allclose((hours[..., 1:3] > 0).mean(axis=(0, 1)), [0.17, 0.05], atol=0.016)
    doses = np.bincount(hours[..., 3].astype(int).ravel()) / hours[..., 3].size
    np.testing.assert_allclose(doses, [0.805, 0.084, 0.072, 0.029, 0.010], atol=0.016)
    episode = data.episodes[0]
    np.testing.assert_allclose(
        episode.rewards, glycemic_reward(episode.observations[1:, 0]), atol=1e-4
    )


def test_the_glycemic_index():
    rewards = glycemic_reward(np.array([50, 80, 140, 240]))
    np.testing.assert_allclose(rewards, [-30, 0, 0, -(100**1.35) / 30])


@pytest.mark.parametrize("scale", [1, 6])
def test_insulin_scale_multiplies_the_effect_of_a_dose(scale):
    def glucose_after(dose):
        env = gym.make(GLUCOSE, insulin_scale=scale)
        env.reset(seed=0)
        return env.step(dose)[0][0]

    assert glucose_after(4) - glucose_after(0) == pytest.approx(-0.43941 * 4 * scale, abs=1e-3)


def test_text_rendering(capsys):
    env = gym.make(TIGER, render_mode="ansi")
    env.reset(seed=0)
    assert env.render() == "listens: 0 | heard: nothing | tiger: hidden"
    glucose = gym.make(GLUCOSE, render_mode="human").reset(seed=0)[0][0]
    assert capsys.readouterr().out.startswith(f"glucose: {glucose:.0f} mg/dL")


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="insulin_scale must be finite"):
        gym.make(GLUCOSE, insulin_scale=-1)
    env = gym.make(GLUCOSE)
    env.reset()
    with pytest.raises(ValueError, match="The action must be 0 to 4, got 5"):
        env.step(5)
