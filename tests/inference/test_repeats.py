import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import fisher_exact

from markov_gym.inference.codes import joint_codes, previous_match, value_codes
from markov_gym.inference.repeats.fisher import association


@pytest.mark.parametrize(
    ("n_groups", "chances"),
    [(1, [0.5, 0.5]), (150, [0.5, 0.5]), (10, [0.97, 0.03]), (20, [0.05] * 20)],
    ids=["one table", "tiny tables", "rare values", "sparse tables"],
)
def test_independent_codes_are_seldom_rejected(n_groups, chances):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(200):
        groups = rng.integers(n_groups, size=400)
        # Both codes depend on the group, so only matching on it keeps the null.
        outcomes, pasts = rng.choice(len(chances), (2, 400), p=chances) + groups
        pvalues.append(association(groups, outcomes, pasts, rng).pvalue)
    assert np.sum(np.array(pvalues) <= 0.05) <= 18  # by chance, 0.6% of runs have more
    assert min(pvalues) > 1e-4


def test_one_table_gives_about_fishers_pvalue():
    outcomes, pasts = (
        np.repeat([0, 0, 1, 1], [30, 10, 10, 30]),
        np.repeat([0, 1] * 2, [30, 10, 10, 30]),
    )
    result = association(np.zeros(80, int), outcomes, pasts, np.random.default_rng(0))
    assert 0.3 < result.pvalue / fisher_exact([[30, 10], [10, 30]]).pvalue < 30
    assert result.share == pytest.approx(0.24, abs=0.02)


def test_an_outcome_that_the_group_fixes_says_nothing():
    groups, rng = np.arange(100) % 7, np.random.default_rng(0)
    assert association(groups, groups**2, np.arange(100) % 3, rng) == (1.0, 0, 0.0)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2**40)), min_size=1, max_size=30))
def test_codes_are_equal_just_where_rows_are(rows):
    columns = np.array(rows).T
    codes = joint_codes(len(rows), [*columns, columns[1] % 1000, columns[0] * 2**20])
    assert (codes[:, None] == codes).tolist() == [[a == b for b in rows] for a in rows]
    latest = [
        max([j for j in range(i) if rows[j] == row], default=-1) for i, row in enumerate(rows)
    ]
    assert previous_match(codes).tolist() == latest


def test_values_that_differ_by_rounding_share_a_code():
    assert value_codes(np.array([0.1 + 0.2, 0.3, 1.0, 0.0])).tolist() == [1, 1, 2, 0]
