"""Every choice that the default test makes, in one place. One set serves every task."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """``python -m benchmarks.ablation`` shows what turning each part off costs."""

    # How the two kinds of evidence are combined.
    repeats_share: float = 0.1
    """The share of the level that goes to the repeats test, where windows repeat."""

    # How far back the test looks.
    depth: int = 16
    """Steps before the window."""
    min_depth: int = 3
    """The same for wide observations, and for sizes and products of past values."""

    # The repeats test.
    n_shuffles: int = 64
    """Shuffles that measure the statistic's null mean and variance."""
    revisit_gap: int = 32
    """A window counts once in each stretch of this many steps of an episode."""

    # The learner of the residual test.
    n_folds: int = 5
    table_coverage: float = 0.8
    """An exact table replaces the ridge when it keeps this share of the steps for comparison."""
    n_random_features: int = 192
    """Smooth features of the window."""
    n_stepped_forecasts: int = 12
    """Linear forecasts along which the ridge gets soft steps."""
    n_size_features: int = 48
    """Window columns whose distance from the centre is a feature."""
    max_levels: int = 32
    """A number with at most this many values also enters as a category."""
    outlier_reach: float = 5.0
    """Values are clipped this many 1%-to-99% ranges beyond that range."""

    # The moments.
    n_joint: int = 128
    """Products of an error with the window, and with the uncertainty of a yes-or-no forecast."""
    n_pairs: int = 48
    """Products of two past values."""
    n_echoes: int = 48
    """Functions of the error whose own past is a past feature."""
    n_shaped: int = 32
    """Errors whose bounded form and size are tested too."""
    landmarks: bool = True
    """Whether the time, the episode's start and having been here before are past features."""
    noise_floor: float = 0.02
    """Errors below this share of a target's one-step change fade from the test."""
    n_blocks: int = 128
    """Stretches of steps whose sums give a moment's variance."""
    budget: tuple[float, float, float, float] = (0.35, 0.2, 0.25, 0.2)
    """Shares of the level: a target's own summed past, its own next lag, other lags, the rest."""

    # The audit of the learner.
    audit_level: float = 0.1
    """Moments with a smaller adjusted p-value are audited."""
    n_audited: int = 24
    challenger_multiple: float = 3.0
    """What the ridge missed is taken to be this many times what a challenger still finds,"""
    nonlinear_multiple: float = 0.5
    """plus this many times what the ridge found beyond a linear fit."""
    backward_ratio: float = 0.1
    """Of an old observation, the ridge misses at least this share of what it does of the next."""
    network_steps: int = 800
    """Updates of the challenger network."""

    # When a pass means too little.
    max_hidden_share: float = 0.1
    """A pass is "cannot tell" if memory that explains this share of the error could hide."""
    min_audited_steps: int = 1000
    """So is a pass that the audit granted with fewer steps than this,"""
    min_steps_per_input: int = 20
    """or fewer than this for each input of the learner."""

    # Drift and hidden clocks.
    time_level: float = 0.001
    """Time is tried as the cause when it predicts the error at this level,"""
    time_share: float = 0.25
    """and explains at least this share of what history does."""

    # Limits on time and memory.
    max_variables: int = 512
    """Of more observation variables than this, all are conditioned on and some are tested."""
    max_window_columns: int = 1024
    """The oldest columns of a wider window are merged at random."""
    max_lag_features: int = 768
    max_input_categories: int = 64
    """More categories than this become as many random two-way splits, as inputs,"""
    max_tested_categories: int = 16
    """and this many as targets and past features."""
    max_sampled_steps: int = 20_000
    """For whitening, the audit and the repeats test."""


DEFAULTS = Settings()
