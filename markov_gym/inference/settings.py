"""The default test's levels, margins and sizes. One set serves every task.

These are the choices that trade power against false alarms, or against time. A constant that only
serves one module's arithmetic stands at the top of that module, with its reason.
"""

from dataclasses import dataclass

# Three levels of significance steer the work, whatever level the user asks for.
# Below this an order is rejected beyond doubt, and work that could only confirm it is left out.
DECISIVE_LEVEL = 1e-4
# Findings below this count as equally sure, so they are ranked by how much they explain.
CLEAR_LEVEL = 1e-3
# Evidence below this is audited. If it is conservative and falls short, the verdict is open.
SUGGESTIVE_LEVEL = 0.1

# Both tests' bootstraps. The smallest p-value that they give is then 1 in 2,000.
N_BOOTSTRAP_DRAWS = 1999


@dataclass(frozen=True)
class Settings:
    """``python -m benchmarks.verdict.ablation`` shows what turning each part off costs."""

    # How the three kinds of evidence are combined.
    contest: bool = True
    """Whether the contest of forecasts is held."""
    repeats_share: float = 0.1
    """The share of the level that goes to the repeats test, where windows repeat."""

    # How far back the test looks.
    depth: int = 16
    """Steps before the window."""
    min_depth: int = 3
    """The same for wide observations, and for sizes and products of past values."""

    # The repeats test.
    detail_level: float = 0.05
    """A window's actions and idle steps must match only if they show an effect at this level."""
    revisit_gap: int = 32
    """A window counts once in each stretch of this many steps of an episode."""

    # The contest of forecasts. The longer window must remove these shares of the error:
    overall_margin: float = 0.2
    """of the next observation as a whole, or of the reward or termination given it;"""
    variable_margin: float = 0.5
    """of one variable, since contacts can make history look useful for a few;"""
    spread_margin: float = 0.1
    """or of the forecast of an error's size."""

    # The recommended window.
    kept_gain: float = 0.95
    """It keeps this share of what history gains on each target that matters."""
    max_free_action: float = 0.1
    """A log cannot show a delay if the observation leaves less than this share of the actions."""

    # The learner of the residual test.
    n_folds: int = 5
    """Each fit sees four fifths of the steps, which a short log needs."""
    table_coverage: float = 0.8
    """An exact table replaces the ridge when it keeps this share of the steps for comparison,"""
    min_table_comparisons: int = 1000
    """or this many steps, if it forecasts them with"""
    table_error_ratio: float = 0.9
    """at most this share of the ridge's error."""
    n_random_features: int = 128
    """Smooth features of the window. Half as many again cost a quarter more time, for no gain."""
    n_stepped_forecasts: int = 32
    """Linear forecasts along which the ridge gets soft steps."""
    n_size_features: int = 48
    """Window columns whose distance from the centre is a feature."""
    max_levels: int = 32
    """A number with at most this many values also enters as a category, as an hour should."""
    outlier_reach: float = 5.0
    """Values are clipped this many 1%-to-99% ranges beyond that range."""

    # The moments.
    n_interactions: int = 128
    """Products of an error with the window."""
    n_past_products: int = 48
    """Products of two past values."""
    n_lagged_residuals: int = 64
    """Functions of the error whose own past is a past feature."""
    n_bounded_errors: int = 32
    """Errors whose bounded form, size and product with their own forecast are tested too."""
    robust_fit: bool = True
    """Whether a bounded error comes from a robust linear fit, where that suits most steps."""
    episode_features: bool = True
    """Whether the time, the episode's start and having been here before are past features."""
    noise_floor: float = 0.02
    """Errors below this share of a target's one-step change fade from the test."""
    n_blocks: int = 128
    """Stretches of steps whose sums give a moment's variance."""
    family_shares: tuple[float, ...] = (0.35, 0.2, 0.1, 0.15, 0.2)
    """Shares of the level for: a target's own summed past; the step just before the window; errors
    and sizes that persist; any other single past feature; and all the rest."""

    # The audit of the learner.
    n_audited: int = 24
    """Suspect moments whose residuals the challengers try to predict."""
    challenger_multiple: float = 1.5
    """The ridge is taken to have missed this many times what a challenger still finds,"""
    multiple_per_input: float = 0.03
    """plus what it found beyond a linear fit, times this for each input of one step,"""
    heavy_tail_multiple: float = 0.5
    """and times up to this where the error sits in few steps, which teach a learner little."""
    backward_ratio: float = 0.05
    """Of an old observation or reward, it misses at least this share of what it does forwards."""
    steps_per_input: float = 3.0
    """No learner shows structure that is worth fewer steps than this for each input."""

    # The forecast test, which takes the residual test's place for pictures.
    n_pixels: int = 39_000
    """Pixels whose change is forecast."""
    n_vector_targets: int = 4
    """Variables beside the frames that are tested."""
    outline_depth: int = 8
    """Steps before the window."""
    change_margin: float = 0.0075
    """History must remove this share of a target's one-step change,"""
    pixel_margin: float = 0.02
    """and besides, this share of the window's error at a pixel, both for each frame of it,"""
    step_margin: float = 0.15
    """or this share of it in another target, which is forecast from less of the frame."""
    max_hidden_change: float = 0.15
    """A pass is "cannot tell" if memory that explains this share of a pixel's change could hide."""

    # When a pass means too little.
    max_hidden_share: float = 0.1
    """A pass is "cannot tell" if memory that explains this share of the error could hide."""
    min_events: int = 30
    """A target that moves on fewer steps than this is reported as too rare to tell."""

    # Drift and hidden clocks.
    time_share: float = 0.25
    """Time is tried as the cause when it clearly explains this share of what history does."""

    # Limits on time and memory.
    max_window_columns: int = 480
    """Of a wider window, only some variables are tested, and the others are merged at random."""
    n_focused_columns: int = 64
    """The columns of those that are tested."""
    max_lag_features: int = 768
    """Past columns times lags. Wider observations are searched less far back."""
    max_input_categories: int = 64
    """More categories than this become as many random two-way splits, as inputs,"""
    max_tested_categories: int = 16
    """and this many as targets and past features."""
    max_sampled_steps: int = 20_000
    """For whitening, the audit and the repeats test."""


DEFAULTS = Settings()
