"""``run_jobs``, where released programs import it from."""

from markov_gym.experiments.runs import run_jobs

__all__ = ["run_jobs"]
