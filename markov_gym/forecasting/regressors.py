"""A user's scikit-learn regressor as the forward learner."""

from typing import Any

import numpy as np
from sklearn.base import clone

from markov_gym.support.errors import InputError


def regressor_errors(
    regressor: Any,
    inputs: np.ndarray,
    outputs: np.ndarray,
    known: np.ndarray,
    folds: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Cross-fitted errors, from one clone for each fold and column, so any regressor will do."""
    errors = np.zeros_like(outputs)
    for fold in np.unique(folds):
        for column in range(outputs.shape[1]):
            train = known[:, column] & (folds != fold)
            test = known[:, column] & (folds == fold)
            if not (train.any() and test.any()):
                continue
            model = clone(regressor)
            unseeded = [
                name
                for name, value in model.get_params().items()
                if name.endswith("random_state") and value is None
            ]
            model.set_params(**dict.fromkeys(unseeded, int(rng.integers(2**31))))
            model.fit(inputs[train], outputs[train, column])
            errors[test, column] = outputs[test, column] - np.ravel(model.predict(inputs[test]))
    if not np.isfinite(errors).all():
        raise InputError(f"The learner {regressor!r} predicted NaN or infinity. Try another one.")
    return errors
