"""``export_onnx``."""

import warnings
from importlib.util import find_spec
from os import PathLike
from typing import TYPE_CHECKING, Any

from markov_gym.export.pipeline import Pipeline, read_pipeline
from markov_gym.support.atomic import atomic_write, check_writable
from markov_gym.support.errors import InputError, InputTypeError

if TYPE_CHECKING:
    from markov_gym.sb3.network import PolicyNetwork


def export_onnx(env: Any, path: str | PathLike[str], *, model: Any = None) -> None:
    """Write one ONNX graph from the raw observation to the features and the model's action.

    The graph holds no state: its memory is the input ``memory`` and the output ``next_memory``.
    Its other inputs are ``observation``, ``is_first``, and ``previous_action`` and
    ``previous_reward`` if the memory uses them. Its other outputs are ``features`` and ``action``.
    Each has a leading batch axis, and a Dict has one for each key, as in ``observation/KEY``.

    Before the file appears, the graph is run under onnxruntime and compared with the wrapper and
    the model, across resets. ``env`` is neither reset nor stepped. This needs the extra ``onnx``.

    Args:
        env: What the model trained on: an Env, a VectorEnv or a VecEnv that holds one history
            wrapper. Normalisers are exported with the statistics that they have now. A
            ``FittedState`` that has no environment may stand in for it.
        path: The file to write. A failure leaves it as it was.
        model: A Stable-Baselines3 model, such as PPO, A2C, SAC, TD3 or DQN. The action is that of
            ``model.predict(features, deterministic=True)``. None exports the memory alone.

    Raises:
        InputError: A wrapper or the model cannot be expressed, the model does not fit ``env``, or
            the graph failed its check.
        InputTypeError: ``env`` is not an environment, or ``model`` is not of Stable-Baselines3.
        ImportError: The extra ``onnx`` is not installed.

    >>> import tempfile
    >>> import gymnasium as gym
    >>> import onnxruntime
    >>> import markov_gym as mg
    >>> env = mg.HistoryStackWrapper(gym.make("CartPole-v1"), 3)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mg.export_onnx(env, f"{folder}/memory.onnx")
    ...     session = onnxruntime.InferenceSession(f"{folder}/memory.onnx")
    >>> [port.name for port in session.get_inputs()]
    ['observation', 'previous_action', 'is_first', 'memory']
    """
    if not (find_spec("onnx") and find_spec("onnxruntime")):
        raise ImportError(
            "This needs onnx and onnxruntime, which are in the extra 'onnx': "
            "pip install 'markov-gym[onnx]'."
        )
    from markov_gym.export.assembly import assemble
    from markov_gym.export.self_check import check_graph

    check_writable(path)
    pipeline = read_pipeline(env)
    network = None if model is None else _network(model, pipeline)
    graph = assemble(pipeline, network)
    check_graph(graph, pipeline, network)
    with atomic_write(path) as file:
        file.write(graph)


def _network(model: Any, pipeline: Pipeline) -> "PolicyNetwork":
    if not any(cls.__name__ == "BaseAlgorithm" for cls in type(model).__mro__):
        raise InputTypeError(
            f"model must be a Stable-Baselines3 model, got {type(model).__name__}. Leave it out "
            "to export the memory alone, or feed it from tracker() in Python."
        )
    from markov_gym.sb3.network import PolicyNetwork

    network = PolicyNetwork(model)
    network.check_spaces(pipeline.stack.space, pipeline.action_space)
    normalizers = [*pipeline.before, *pipeline.after]
    if network.was_normalized and not any(own.observations for own in normalizers):
        raise InputError(
            f"{network} trained under a VecNormalize, which env does not hold. Pass "
            "model.get_env() or VecNormalize.load(...) as env."
        )
    if network.may_have_been_normalized and not normalizers:
        warnings.warn(
            f"{network} trained under a VecNormalize, which env does not hold. If it normalised "
            "the observations, the graph will act wrongly: pass VecNormalize.load(...) as env.",
            stacklevel=3,
        )
    return network
