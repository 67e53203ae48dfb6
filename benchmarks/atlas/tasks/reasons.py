"""Reasons, read from the source, that several keys share."""

TABLE = "Each step is drawn from a table of the observed state and the action"
FROZEN = "The task beneath is Markov, and `collect` keeps the normaliser's statistics out"


def late_actions(delay: int) -> str:
    return f"The task beneath is Markov, and a window of {delay + 1} holds each waiting action"


def late_frames(most: int) -> str:
    return f"A window of {most + 1} holds the last frame to arrive, its age and the actions since"


UNRELATED = "The added signals affect neither the plant nor the reward"
FRESH_NOISE = "The observation is the whole state, and the actuator's noise is drawn afresh"
BANDS = "The task beneath is Markov, and the reward is a function of the next observation"
END_MARK = "The task beneath is Markov, and the mark says only where the recording stopped"
ROW_LATE = "The task beneath is Markov once each action is moved back to its own row"
LAST_ACTION_PAID = "The task beneath is Markov, and a window of 2 holds the last action"
QUEUE = "The action that is carried out was chosen before the window began"
