"""Environments whose Markov order is known. Importing the package registers them."""

from gymnasium.envs.registration import WrapperSpec, register, registry

from markov_gym_envs.glucose import GlucoseEnv
from markov_gym_envs.tiger import TigerEnv
from markov_gym_envs.wrappers import DelayActions, HideVariables, SensorNoise

__all__ = ["DelayActions", "GlucoseEnv", "HideVariables", "SensorNoise", "TigerEnv"]


def _register_variant(name: str, base_id: str, wrapper: WrapperSpec) -> None:
    base = registry[base_id]
    register(
        f"markov_gym/{name}",
        entry_point=base.entry_point,
        max_episode_steps=base.max_episode_steps,
        reward_threshold=base.reward_threshold,
        additional_wrappers=(wrapper,),
    )


if "markov_gym/Tiger-v0" not in registry:
    register("markov_gym/Tiger-v0", "markov_gym_envs.tiger:TigerEnv", max_episode_steps=100)
    register("markov_gym/Glucose-v0", "markov_gym_envs.glucose:GlucoseEnv", max_episode_steps=1344)
    _register_variant(
        "PositionOnlyCartPole-v0", "CartPole-v1", HideVariables.wrapper_spec(hidden=[1, 3])
    )
    _register_variant(
        "PositionOnlyPendulum-v0", "Pendulum-v1", HideVariables.wrapper_spec(hidden=[2])
    )
    _register_variant("DelayedPendulum-v0", "Pendulum-v1", DelayActions.wrapper_spec(delay=2))
