"""Reasons, read from the source, that several keys share."""

TABLE = "Each step is drawn from a table of the observed state and the action"
FROZEN = "The task beneath is Markov, and `collect` keeps the normaliser's statistics out"


def late_actions(delay: int) -> str:
    return f"The task beneath is Markov, and a window of {delay + 1} holds each waiting action"


def late_frames(most: int) -> str:
    return f"A window of {most + 1} holds the last frame to arrive, its age and the actions since"
