"""The residual test: what the window mispredicts of the future must be unrelated to the past.

Start at ``residual_test.py``, which takes these steps in order:

1. ``regression/`` fits the window to what follows it.
2. ``features/`` builds functions of that fit's errors, and of the history before the window.
3. ``moments.py`` correlates the two kinds, and ``weights.py`` shares the level among the pairs.
4. ``audit.py`` allows for the learner's own errors, with the help of ``challengers.py``.
5. ``findings.py`` says what was found, and ``power.py`` what could have gone unseen.
"""
