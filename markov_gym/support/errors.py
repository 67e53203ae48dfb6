"""The errors that blame the input. Any other exception is a bug, and keeps its traceback."""


class InputError(ValueError):
    """An argument, a file or an environment cannot be used. The message names the remedy.

    >>> import markov_gym as mg
    >>> try:
    ...     mg.collect("CartPole-v1", steps=0)
    ... except mg.InputError as error:
    ...     print(error)
    steps must be at least 1, got 0. Pass a larger steps.
    """


class InputTypeError(TypeError):
    """An argument is of the wrong kind. The message names the remedy.

    >>> import markov_gym as mg
    >>> try:
    ...     mg.collect("CartPole-v1", steps="many")
    ... except mg.InputTypeError as error:
    ...     print(error)
    steps must be a whole number, got 'many'. Pass an int of at least 1.
    """
