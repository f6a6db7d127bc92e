"""Platt scaling maps a model's posterior for a label to how often such a label is right on dev."""

import math
from typing import NamedTuple

import numpy as np

# Pruning makes a posterior near 1 too sure, so past this logit it counts only enough to keep the order.
_KNEE = math.log(1e4 - 1)
_SLOPE_PAST_THE_KNEE = 0.005
_LEAST = 1e-8  # nearer than this to 1, float32 has only 1 itself
_PRIOR = 2.0  # the precision of a Gaussian prior around the identity map; it matters only for a small dev set
_NEWTON_STEPS = 100


class Calibration(NamedTuple):
    """A calibration is the curve logit(calibrated) = slope * logit(posterior) + intercept.

    The model file stores these fields by name.
    """

    slope: float
    intercept: float

    @classmethod
    def fit(cls, posteriors: np.ndarray, is_right: np.ndarray) -> "Calibration":
        """Fit the curve by logistic regression, using Newton's method with short steps."""
        features = np.stack([_logit(posteriors).clip(-_KNEE, _KNEE), np.ones(len(posteriors))], 1)
        unchanged = np.array([1.0, 0.0])
        weights = np.zeros(2)
        for _ in range(_NEWTON_STEPS):
            predicted = _sigmoid(features @ weights)
            gradient = features.T @ (predicted - is_right) + _PRIOR * (weights - unchanged)
            hessian = (features.T * predicted * (1 - predicted)) @ features + _PRIOR * np.eye(2)
            step = np.linalg.solve(hessian, gradient)
            weights -= step / max(1.0, 4 * np.abs(step).max())
        return cls(slope=float(weights[0]), intercept=float(weights[1]))

    def __call__(self, posteriors: np.ndarray) -> np.ndarray:
        return _sigmoid(self.slope * _logit(posteriors) + self.intercept)


def calibration_error(posteriors: np.ndarray, is_right: np.ndarray, bins: int = 10) -> float:
    """Return the mean gap between confidence and accuracy, over bins of equal width (Guo et al. 2017)."""
    bin_of = np.minimum(posteriors * bins, bins - 1).astype(np.int64)
    gaps = np.bincount(bin_of, posteriors - is_right)
    return float(np.abs(gaps).sum() / max(len(posteriors), 1))


def _logit(probabilities: np.ndarray) -> np.ndarray:
    held = np.clip(probabilities.astype(np.float64), np.finfo(np.float32).tiny, 1 - _LEAST)
    logits = np.log(held / (1 - held))
    within = logits.clip(-_KNEE, _KNEE)
    return within + _SLOPE_PAST_THE_KNEE * (logits - within)


def _sigmoid(logits: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(logits / 2)) / 2
