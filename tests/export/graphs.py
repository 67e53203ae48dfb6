"""Run exported graphs as a real system would: with onnxruntime and NumPy alone."""

import gymnasium as gym
import numpy as np
import onnxruntime

import markov_gym as mg
from markov_gym.export.builder import OnnxGraph

DTYPES = {"float": "float32", "double": "float64"}
N_STEPS = 25


class Player:
    """Steps an ONNX file for one system. Values are nested as the environment's are."""

    def __init__(self, graph):
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self.session = onnxruntime.InferenceSession(graph, options)
        self.inputs = {port.name: port for port in self.session.get_inputs()}
        self.outputs = [port.name for port in self.session.get_outputs()]
        self.memory = np.full(self.inputs["memory"].shape[1], np.nan)

    def reset(self, observation):
        return self._run(observation=observation, is_first=True)

    def step(self, observation, action=None, reward=None):
        led_here = {"previous_action": action, "previous_reward": reward}
        return self._run(observation=observation, is_first=False, **led_here)

    def _run(self, **values):
        flat = dict(_flattened({**values, "memory": self.memory}))
        feed = {}
        for name, port in self.inputs.items():
            kind = port.type.removeprefix("tensor(").removesuffix(")")
            ignored = np.full(port.shape[1:], 77)
            value = flat.get(name, ignored) if values["is_first"] else flat[name]
            feed[name] = np.array([value]).astype(DTYPES.get(kind, kind))
        results = self.session.run(self.outputs, feed)
        outputs = {name: batch[0] for name, batch in zip(self.outputs, results, strict=True)}
        self.memory = outputs["next_memory"]
        return outputs


def _flattened(value, prefix=""):
    for key, part in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(part, dict | tuple):
            yield from _flattened(part, f"{prefix}{key}/")
        else:
            yield f"{prefix}{key}", part


def run_steps(step, windows):
    """The float64 results of ``step(graph, window)`` over one episode's windows."""
    graph = OnnxGraph()
    window = graph.input("observation", np.shape(windows[0]), np.float64)
    graph.output("features", step(graph, window), np.float64)
    graph.close_memory()
    player = Player(graph.serialized({}))
    outputs = [player.reset(windows[0]), *map(player.step, windows[1:])]
    return np.array([output["features"] for output in outputs])


class Shadow(gym.Wrapper):
    """Passes the plain values on, and keeps what each follower makes of each episode."""

    def __init__(self, env, followers):
        super().__init__(env)
        self.followers = followers
        self.seen = [[] for _ in followers]

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        for follower, seen in zip(self.followers, self.seen, strict=True):
            seen.append([follower.reset(observation)])
        return observation, info

    def step(self, action):
        result = self.env.step(action)
        for follower, seen in zip(self.followers, self.seen, strict=True):
            seen[-1].append(follower.step(result[0], action, result[1]))
        return result


def assert_all_agree(env, offline_of, path, tolerance=0, seed=0):
    mg.export_onnx(env, path)
    followers = [Player(path), env.tracker()]
    if env.fitted_state:
        followers.append(env.fitted_state.tracker())
    shadow = Shadow(env.env, followers)
    offline = offline_of(mg.collect(shadow, N_STEPS, seed=seed))
    live = mg.collect(env, N_STEPS, seed=seed)
    assert tuple(v.name for v in offline.observation_variables) == env.tracker().names
    for number, episode in enumerate(live):
        expected = episode.observations
        played, *tracked = (seen[number] for seen in shadow.seen)
        for found in (offline.episodes[number].observations, *tracked):
            np.testing.assert_array_equal(found, expected)
        features = [outputs["features"] for outputs in played]
        np.testing.assert_allclose(features, expected, rtol=tolerance, atol=tolerance)
