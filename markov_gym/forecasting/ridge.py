"""Ridge regression from a Gram matrix."""

import numpy as np


class RidgePath:
    """One eigendecomposition of ``inputs.T @ inputs`` serves every penalty and every response.

    Sum the Gram matrix in float64: float32 leaves negative eigenvalues larger than a light
    penalty, and the fit then depends on the processor.

    >>> inputs = np.array([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]])
    >>> outputs = inputs @ [[3.0], [2.0]]
    >>> RidgePath(inputs.T @ inputs).solve(inputs.T @ outputs, 1e-9).round(6).ravel().tolist()
    [3.0, 2.0]
    """

    def __init__(self, gram: np.ndarray) -> None:
        variances, self.axes = np.linalg.eigh(gram)
        self.variances = np.maximum(variances, 0)

    def inverses(self, penalties: np.ndarray | float) -> np.ndarray:
        """The inverse of each axis's penalised variance: a column for each penalty."""
        return 1 / (self.variances[:, None] + np.atleast_1d(penalties))

    def solve(self, products: np.ndarray, penalties: np.ndarray | float) -> np.ndarray:
        """Coefficients for ``inputs.T @ outputs``, with one penalty or one for each output."""
        return self.axes @ (self.inverses(penalties) * (self.axes.T @ products))

    def leave_one_out(
        self,
        inputs: np.ndarray,
        outputs: np.ndarray,
        penalties: np.ndarray,
        leverages: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """The mean squared leave-one-out error: a row for each output, a column for each penalty.

        Args:
            leverages: Each row's pull on what was already fitted and taken out of ``outputs``.
        """
        rotated = inputs @ self.axes
        inverses = self.inverses(penalties)
        all_leverages = np.reshape(leverages, (-1, 1)) + np.square(rotated) @ inverses
        # Leaving a row out divides its residual by one less its leverage.
        divisors = np.maximum(1 - all_leverages, 1e-3)
        errors = []
        for output, loadings in zip(outputs.T, outputs.T @ rotated, strict=True):
            residuals = output[:, None] - rotated @ (loadings[:, None] * inverses)
            errors.append(np.square(residuals / divisors).mean(axis=0))
        return np.array(errors)
