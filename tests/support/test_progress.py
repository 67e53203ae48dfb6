import io
import sys

import pytest

from markov_gym.support.progress import progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True


NotebookStream = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})


@pytest.mark.parametrize("enabled", [True, False])
@pytest.mark.parametrize(
    ("stream", "watched"), [(Terminal, True), (NotebookStream, True), (io.StringIO, False)]
)
def test_a_bar_is_drawn_only_where_someone_watches(stream, watched, enabled, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    with progress_bar("Working", 2, "step", enabled) as bar:
        bar.refresh()
    assert ("Working" in sys.stderr.getvalue()) == (watched and enabled)
