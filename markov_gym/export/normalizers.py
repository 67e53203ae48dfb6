"""The statistics of Stable-Baselines3's and Gymnasium's normalisers, held still."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from markov_gym.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Standardization:
    """``clip((x - mean) / spread, -limit, limit)``, for an array or for a graph's tensor."""

    mean: np.ndarray
    spread: np.ndarray
    limit: float = inf

    @classmethod
    def of(cls, statistics: Any, epsilon: float, limit: float = inf) -> "Standardization":
        """From either library's ``RunningMeanStd``."""
        return cls(np.array(statistics.mean), np.sqrt(statistics.var + epsilon), limit)

    def without_centering(self) -> "Standardization":
        return Standardization(np.zeros(()), self.spread, self.limit)

    def __call__(self, values: Any) -> Any:
        if values.shape != self.mean.shape:
            raise InputError(
                f"A normaliser holds statistics of the shape {self.mean.shape} for values of the "
                f"shape {values.shape}. Put it next to the history wrapper."
            )
        scaled = ((values - self.mean) / self.spread).clip(-self.limit, self.limit)
        if isinstance(scaled, np.ndarray | np.generic):
            return scaled.astype(np.float32)
        return scaled.rounded_to(np.float32)


@dataclass(frozen=True, eq=False)
class Normalizer:
    """What one wrapper does to each part of the observation, by its path, and to the reward."""

    observations: Mapping[tuple[Any, ...], Standardization] = field(default_factory=dict)
    reward: Standardization | None = None

    @classmethod
    def of_vec_normalize(cls, layer: Any) -> "Normalizer":
        statistics: dict[tuple[Any, ...], Any] = {}
        if layer.norm_obs and isinstance(layer.obs_rms, dict):
            statistics = {(key,): layer.obs_rms[key] for key in layer.norm_obs_keys}
        elif layer.norm_obs:
            statistics = {(): layer.obs_rms}
        observations = {
            path: Standardization.of(own, layer.epsilon, layer.clip_obs)
            for path, own in statistics.items()
        }
        reward = Standardization.of(layer.ret_rms, layer.epsilon, layer.clip_reward)
        return cls(observations, reward.without_centering() if layer.norm_reward else None)

    @classmethod
    def of_normalize_observation(cls, layer: Any) -> "Normalizer":
        return cls({(): Standardization.of(layer.obs_rms, layer.epsilon)})

    @classmethod
    def of_normalize_reward(cls, layer: Any) -> "Normalizer":
        return cls(reward=Standardization.of(layer.return_rms, layer.epsilon).without_centering())


def normalized_observation(normalizers: Sequence[Normalizer], parts: Mapping[Any, Any]) -> dict:
    """The parts of an observation after each of the normalisers in turn."""
    parts = dict(parts)
    for normalizer in normalizers:
        for path, standardized in normalizer.observations.items():
            if path in parts:
                parts[path] = standardized(parts[path])
    return parts


def normalized_reward(normalizers: Sequence[Normalizer], reward: Any) -> Any:
    for normalizer in normalizers:
        if normalizer.reward is not None:
            reward = normalizer.reward(reward)
    return reward
