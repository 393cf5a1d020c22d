"""The built-in models. Each is a callable `(rng, size, n)`, as any model is."""

from permsdask.models.choices import Choices
from permsdask.models.defaults import default
from permsdask.models.dirichlet import DirichletProcess
from permsdask.models.fixed import Fixed
from permsdask.models.gaussian_process import GaussianProcess
from permsdask.models.parametric import Parametric
from permsdask.models.pyramid import QuantilePyramid
from permsdask.models.rate import Rate
from permsdask.models.regression import Regression

__all__ = [
    "Choices",
    "DirichletProcess",
    "Fixed",
    "GaussianProcess",
    "Parametric",
    "QuantilePyramid",
    "Rate",
    "Regression",
    "default",
]
