"""Apply the options of ``load`` to data that already has episodes and variables."""

from dataclasses import replace

from markov_gym.data.trajectories import Trajectories
from markov_gym.logs.tables.lookup import look_up
from markov_gym.logs.tables.options import Options, listed, option
from markov_gym.support.errors import InputError

_APPLICABLE = ("observations", "context", "encode")


def narrowed(data: Trajectories, options: Options) -> Trajectories:
    for name, value in vars(options).items():
        if value is not None and name not in _APPLICABLE:
            raise InputError(
                f"{option(name)} does not apply: this data already has its episodes, actions and "
                "rewards. Leave it out."
            )
    if options.encode is not None:
        data = data.encoded(options.encode)
    names = [variable.name for variable in data.observation_variables]
    if options.context is not None:
        data = replace(data, context=tuple(look_up(options.context, names, "context")))
    if options.observations is None:
        return data
    kept = dict.fromkeys((*look_up(options.observations, names, "observations"), *data.context))
    columns = [names.index(name) for name in kept]
    if columns == list(range(len(names))):
        return data
    return replace(
        data,
        episodes=tuple(replace(e, observations=e.observations[:, columns]) for e in data),
        observation_variables=tuple(data.observation_variables[column] for column in columns),
        observation_space=None,
        notes=(*data.notes, f"Of the observations, only {listed(kept)} were kept."),
    )
