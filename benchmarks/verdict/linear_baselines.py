"""The linear tools that people use to choose a lag. Each gives an order, or None past a limit."""

import numpy as np

import markov_gym as mg

MAX_ONE_HOT = 20
GAP = -999_999.0


def _tables(data: mg.Trajectories, one_hot: bool) -> tuple[list[np.ndarray], np.ndarray]:
    """Each episode as rows of (observation, last reward, action); and the columns to predict."""

    def columns(values: np.ndarray, variables: tuple) -> np.ndarray:
        parts = [
            column[:, None] == np.arange(1, variable.n_categories)
            if one_hot and 0 < variable.n_categories <= MAX_ONE_HOT
            else column[:, None]
            for column, variable in zip(values.T, variables, strict=True)
        ]
        return np.hstack(parts, dtype=float)

    tables = []
    for episode in data:
        observations = columns(episode.observations, data.observation_variables)
        actions = columns(episode.actions, data.action_variables)
        rewards = np.concatenate([episode.rewards[:1], episode.rewards])
        tables.append(np.column_stack([observations, rewards, np.vstack([actions, actions[-1]])]))
    return tables, np.arange(tables[0].shape[1]) <= observations.shape[1]


def bic_order(data: mg.Trajectories, max_order: int) -> int | None:
    """The lags that minimise BIC in a linear model of the next observation and reward.

    BIC = n * sum(log(each outcome's residual variance)) + log(n) * coefficients (Schwarz, 1978).
    """
    tables, predicted = _tables(data, one_hot=True)
    depth = max_order + 1
    is_input = np.arange(len(predicted)) != predicted.sum() - 1
    windows = np.concatenate(
        [
            np.lib.stride_tricks.sliding_window_view(table, depth + 1, axis=0)
            for table in tables
            if len(table) > depth
        ]
    )
    outcomes = windows[:, predicted, -1]
    n = len(windows)
    outcomes = outcomes[:, outcomes.std(axis=0) > 0]
    scores = []
    for order in range(1, depth + 1):
        inputs = np.column_stack([np.ones(n), windows[:, is_input, -1 - order : -1].reshape(n, -1)])
        coefficients, _, rank, _ = np.linalg.lstsq(inputs, outcomes, rcond=1e-7)
        left = (outcomes - inputs @ coefficients).var(axis=0) / outcomes.var(axis=0)
        scores.append(n * np.log(left + 1e-10).sum() + np.log(n) * rank * outcomes.shape[1])
    order = int(np.argmin(scores)) + 1
    return order if order <= max_order else None


def pcmci_order(data: mg.Trajectories, max_order: int, alpha: float = 0.01) -> int | None:
    """The longest lag with a link into an observation or the reward, after Bonferroni."""
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    tables, predicted = _tables(data, one_hot=False)
    varying = np.concatenate(tables).std(axis=0) > 0
    # A missing row between episodes keeps every lag inside one episode.
    rows = np.concatenate([np.vstack([t, np.full(t.shape[1], GAP)]) for t in tables])[:, varying]
    predicted = predicted[varying]
    depth = max_order + 1
    links = {(i, -lag): "-?>" for i in range(len(predicted)) for lag in range(1, depth + 1)}
    frame = DataFrame(rows, missing_flag=GAP, remove_missing_upto_maxlag=False)
    pvalues = PCMCI(frame, ParCorr()).run_pcmci(
        link_assumptions={j: dict(links) if wanted else {} for j, wanted in enumerate(predicted)},
        tau_min=1,
        tau_max=depth,
        pc_alpha=alpha,
        max_conds_dim=8,
        max_conds_px=3,
    )["p_matrix"][:, predicted, 1:]
    linked = np.flatnonzero((pvalues < alpha / pvalues.size).any(axis=(0, 1)))
    order = int(linked.max(initial=0)) + 1
    return order if order <= max_order else None
