"""A tape must have the law of the generator that it stands for, method by method."""

import numpy as np
import pytest
from scipy import special, stats

from permsdask.kernels import columns
from permsdask.kernels.tabulated import Tabulated
from permsdask.simulators import families
from permsdask.simulators.tape import Tape

SIZE = 4000
ARGUMENTS = {
    "standard_normal": (),
    "normal": (1, 2),
    "lognormal": (1, 0.5),
    "random": (),
    "uniform": (-1, 3),
    "standard_exponential": (),
    "exponential": (3,),
    "logistic": (1, 2),
    "gumbel": (1, 2),
    "laplace": (1, 2),
    "standard_cauchy": (),
    "rayleigh": (2,),
    "weibull": (1.7,),
    "pareto": (2.5,),
    "power": (3,),
    "triangular": (1, 2, 5),
    "geometric": (0.3,),
    "standard_gamma": (0.2,),
    "gamma": (2.5, 3),
    "chisquare": (3,),
    "beta": (0.5, 2),
    "standard_t": (2,),
    "f": (3, 7),
    "noncentral_f": (3, 7, 2),
    "noncentral_chisquare": (3, 2),
    "wald": (2, 3),
    "vonmises": (2, 1.5),
    "binomial": (7, 0.3),
    "poisson": (2.5,),
    "negative_binomial": (3, 0.4),
    "hypergeometric": (7, 12, 5),
    "logseries": (0.7,),
    "zipf": (2.5,),
}
# These search for each value, which takes SciPy a millisecond.
SEARCHED = {"hypergeometric", "logseries", "vonmises"}


def tape(constant=True):
    normals, raw = np.random.default_rng(1), np.random.PCG64(2)
    return Tape(lambda call: normals.standard_normal(call.shape), None, raw, constant)


def assert_same_law(draw, constant=True):
    rng = tape(constant)
    ours, numpys = np.asarray(draw(rng)), np.asarray(draw(np.random.default_rng(3)))
    assert not rng.was_bypassed
    assert (ours.shape, ours.dtype) == (numpys.shape, numpys.dtype)
    ours, numpys = (values.reshape(len(values), -1).astype(float) for values in (ours, numpys))
    for a, b in zip([*ours.T, ours.prod(axis=1)], [*numpys.T, numpys.prod(axis=1)], strict=True):
        assert stats.ks_2samp(a, b, method="asymp").pvalue > 1e-4


def test_every_method_of_a_generator_is_served():
    public = {name for name in dir(np.random.Generator) if not name.startswith("_")}
    through_others = {"multivariate_normal"}
    raw_bits = {"bytes", "multivariate_hypergeometric"}
    assert public - set(vars(Tape)) == through_others | raw_bits
    assert ARGUMENTS.keys() == families.QUICK.keys() | families.SLOW.keys()


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_family_with_constant_parameters(name):
    size = SIZE // 8 if name in SEARCHED else SIZE
    assert_same_law(lambda rng: getattr(rng, name)(*ARGUMENTS[name], size=size), name != "vonmises")


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal([0, 5], [1, 2], (SIZE, 2)),
        lambda rng: rng.gamma(np.tile([0.3, 4], (SIZE, 1)), scale=[1, 2]),
        lambda rng: rng.beta([1, 5], 2, (SIZE, 2)),
        lambda rng: rng.binomial(1, [0.1, 0.8], (SIZE, 2)),
        lambda rng: rng.binomial([0, 5], [0.5, 1], (SIZE, 2)),
        lambda rng: rng.poisson([0, 40], (SIZE, 2)),
        lambda rng: rng.random(SIZE, dtype=np.float32),
        lambda rng: rng.standard_normal(out=np.empty((SIZE, 2))),
        lambda rng: [rng.normal(1, scale=2) for _ in range(500)],
        lambda rng: rng.integers(3, size=SIZE),
        lambda rng: rng.integers(-2, [1, 4], (SIZE, 2), np.int8, endpoint=True),
        lambda rng: rng.dirichlet([0.3, 1, 4], SIZE),
        lambda rng: rng.multinomial(6, [0.2, 0, 0.5, 0.3], SIZE),
        lambda rng: rng.multivariate_normal([1, 0], [[1, 0.9], [0.9, 2]], SIZE),
        lambda rng: rng.choice([1.0, 5.0, 7.0], SIZE),
        lambda rng: rng.choice(3, SIZE, p=[0.1, 0.6, 0.3]),
        lambda rng: [rng.choice(4, 2, False, [0.05, 0.15, 0.2, 0.6]) for _ in range(1000)],
        lambda rng: [rng.permutation(3) for _ in range(1000)],
        lambda rng: rng.permuted(np.tile([1, 2, 3], (SIZE, 1)), axis=1),
        lambda rng: np.stack([child.normal(size=SIZE) for child in rng.spawn(2)], axis=1),
        lambda rng: stats.truncnorm(1, 2).rvs(SIZE, rng),
        lambda rng: stats.skewnorm(4).rvs(SIZE, rng),
        lambda rng: stats.invgamma(3).rvs(SIZE, rng),
        lambda rng: stats.bernoulli(0.2).rvs(SIZE, rng),
        lambda rng: stats.betabinom(9, 1, 3).rvs(SIZE, rng),
        lambda rng: stats.multivariate_t([0, 1], df=4).rvs(SIZE, rng),
    ],
)
def test_other_calls(draw):
    assert_same_law(draw)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.bytes(4),
        lambda rng: np.random.Generator(rng.bit_generator),
        lambda rng: np.random.default_rng(rng.integers(2**32)),
        lambda rng: rng.multivariate_hypergeometric([3, 4], 2),
    ],
)
def test_raw_bits_are_noticed(draw):
    draw(rng := tape())
    assert rng.was_bypassed


def test_a_table_keeps_its_digits_in_both_tails():
    z = np.linspace(-8, 8, 10_001)
    table = Tabulated(lambda z: -special.log_ndtr(-z))
    assert table(z) == pytest.approx(-stats.norm.logsf(z), rel=1e-7, abs=0)


def test_a_table_leaves_a_jump_to_the_function():
    z = np.linspace(0.29, 0.31, 1001)
    assert Tabulated(lambda z: z + (z > 0.3))(z) == pytest.approx(z + (z > 0.3), rel=1e-12)


@pytest.mark.parametrize("length", [1, 2, 7, 16])
def test_counts_at_most_each_point(length):
    rng = np.random.default_rng(length)
    ordered = np.sort(rng.integers(6, size=(20, length)).astype(float))
    points = rng.choice([-np.inf, 0, 2, 2.5, 5, np.inf], (20, 9))
    expected = (ordered[:, None, :] <= points[:, :, None]).sum(axis=2)
    assert (columns.at_most(ordered, points) == expected).all()


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.triangular(0, 0, 4, SIZE),
        lambda rng: rng.triangular(0, 4, 4, SIZE),
        lambda rng: rng.integers(0, 5 / 2, SIZE),
        lambda rng: rng.integers(-2.5, 2.5, SIZE, endpoint=True),
        lambda rng: rng.uniform(np.int8(-100), np.int8(100), SIZE),
        lambda rng: rng.poisson(1e12, 200),
        lambda rng: rng.poisson(0, SIZE),
        lambda rng: rng.binomial(5, np.arange(SIZE) % 2),
        lambda rng: rng.weibull(0, SIZE),
        lambda rng: rng.binomial(10.7, 0.5, SIZE),
        lambda rng: rng.logseries(0, 50),
        lambda rng: rng.hypergeometric(0, 0, 0, 50),
        lambda rng: rng.hypergeometric(3.7, 2.5, 2.2, 50),
    ],
)
def test_arguments_at_their_limits(draw):
    assert_same_law(draw)


@pytest.mark.parametrize(
    ("name", "shapes", "law"),
    [
        ("poisson", (300,), stats.poisson(300)),
        ("binomial", (900, 0.3), stats.binom(900, 0.3)),
        ("negative_binomial", (200, 0.4), stats.nbinom(200, 0.4)),
    ],
)
def test_counts_reach_far_into_both_tails(name, shapes, law):
    z = np.array([7.0, 9.0, 12.0])
    low, high = (families.SLOW[name](side, families.exactly, *shapes) for side in (-z, z))
    tail = special.ndtr(-z)
    assert ((law.cdf(low - 1) < tail) & (tail <= law.cdf(low))).all()
    assert ((law.sf(high) <= tail) & (tail < law.sf(high - 1))).all()


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(0, -1),
        lambda rng: rng.normal(0, [1, -1], (3, 2)),
        lambda rng: rng.poisson(-1, 3),
        lambda rng: rng.binomial(5, 1.2),
        lambda rng: rng.beta(0, 1, 3),
        lambda rng: rng.gamma(-1, 1, 3),
        lambda rng: rng.uniform(0, np.inf),
        lambda rng: rng.triangular(0, 5, 4),
        lambda rng: rng.integers(3, 3),
        lambda rng: rng.dirichlet([1, -1]),
        lambda rng: rng.multinomial(3, [0.7, 0.7, 0.1]),
        lambda rng: rng.choice(3, 2, replace=False, p=[0.5, 0.6, 0.1]),
    ],
)
def test_it_refuses_what_numpy_refuses(draw):
    with pytest.raises((ValueError, OverflowError)) as numpys:
        draw(np.random.default_rng(1))
    with pytest.raises(numpys.type):
        draw(tape())


def test_arrays_of_constant_shapes_are_tabulated_one_by_one():
    z, shapes = np.random.default_rng(1).normal(size=(200, 4)), np.array([0.5, 3, 0.5, 9])
    expected = stats.beta.ppf(special.ndtr(z), shapes, 2)
    assert families.by_tables(families.beta, z, shapes, 2) == pytest.approx(expected, rel=1e-6)
