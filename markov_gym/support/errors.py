"""The errors that blame the input. Any other exception is a bug, and keeps its traceback."""


class InputError(ValueError):
    """An argument, a file or an environment cannot be used. The message names the remedy."""


class InputTypeError(TypeError):
    """An argument is of the wrong kind. The message names the remedy."""
