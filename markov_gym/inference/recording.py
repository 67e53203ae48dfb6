"""Marks of a recording: flags and rewards that only say where each logged episode stops."""

import numpy as np

from markov_gym.inference.series import Series, Signal
from markov_gym.inference.settings import SUGGESTIVE_LEVEL
from markov_gym.inference.subtest_result import SubtestResult

MARKS_NOTE = (
    "Not tested: {names}, set on the last row of every episode and nowhere else. Only the "
    "episode's length predicts that, so it was taken for the end of the recording. If the system "
    "itself ends at a set time, add the time to the observation."
)


def marks_behind(result: SubtestResult, series: Series) -> list[Signal]:
    """The marks of the recording, if they look like a clock in ``result``; otherwise none.

    Whoever recorded a demonstration stopped after about as long each time. A log cannot tell that
    from a system with a hidden clock, and the first is far more common.
    """
    marks = [signal for signal in series.targets if _marks_last_steps(signal, series)]
    names = [signal.name for signal in marks]
    findings = [f for f in result.findings if f.target in names and f.pvalue < SUGGESTIVE_LEVEL]
    follows_time = "clock" in result.likely_causes or any(f.role == "time" for f in findings)
    if findings and follows_time and len(marks) < len(series.targets):
        return marks
    return []


def _marks_last_steps(signal: Signal, series: Series) -> bool:
    if signal.role == "observation":
        return False
    has_later_step = np.roll(series.has_step & (series.age > 0), -1)
    is_known = series.has_step & ~np.isnan(signal.values)
    last = np.unique(signal.values[is_known & ~has_later_step])
    others = np.unique(signal.values[is_known & has_later_step])
    return len(last) == 1 and len(others) == 1
