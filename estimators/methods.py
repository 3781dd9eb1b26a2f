"""Every method by the name that a study gives it."""

from collections.abc import Callable

from .auto import auto
from .exact import exact
from .game import Estimator
from .gradient_shap import gradient_shap
from .integrated_gradients import integrated_gradients
from .kernel import kernel
from .mixed import mixed
from .owen import owen
from .permutation import permutation
from .surrogate import surrogate
from .walk import walk

METHODS: dict[str, Callable[..., Estimator]] = {
    method.__name__: method
    for method in (
        *(walk, exact, owen),
        *(permutation, kernel, surrogate, auto),
        *(integrated_gradients, gradient_shap, mixed),
    )
}
GRADIENT_METHODS = ("integrated_gradients", "gradient_shap", "mixed")
