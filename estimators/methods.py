"""Every method by the name that a study gives it."""

from collections.abc import Callable

from .auto import auto
from .exact.owen import owen
from .exact.shapley import exact
from .exact.walk import walk
from .game import Estimator
from .gradient.gradient_shap import gradient_shap
from .gradient.integrated_gradients import integrated_gradients
from .gradient.mixed import mixed
from .sampled.kernel import kernel
from .sampled.permutation import permutation
from .surrogate.estimator import surrogate

METHODS: dict[str, Callable[..., Estimator]] = {
    method.__name__: method
    for method in (
        *(walk, exact, owen),
        *(permutation, kernel, surrogate, auto),
        *(integrated_gradients, gradient_shap, mixed),
    )
}
GRADIENT_METHODS = ("integrated_gradients", "gradient_shap", "mixed")
