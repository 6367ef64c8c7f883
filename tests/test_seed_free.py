"""Seed-free tails against enumeration, closed forms and long bootstraps.

`pytest -m slow -s tests/test_seed_free.py` runs the broad comparison and prints its figures.
"""

import itertools
import math
import tracemalloc
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from prudence_nb.engine.core._null import (
    Beta,
    EmpiricalErrors,
    FixedSum,
    Gamma,
    ResampledMean,
    tie_width,
)
from prudence_nb.engine.core._sample import make_sample
from prudence_nb.engine.numerics import _pvalues
from prudence_nb.engine.numerics._bootstrap import resample
from prudence_nb.paper._basic import basic_null, bootstrap_pvalues, mean_difference
from prudence_nb.paper._ead import ead_null
from prudence_nb.paper._lgd import beta_parameters, lgd_null
from prudence_nb.paper._weighting import under

RESAMPLED = ["basic lgd", "basic flags", "basic ead", "adjusted basic", "adjusted lgd"]
FIXED = [
    "fixed 0.001",
    "fixed 0.01",
    "fixed 0.1",
    "fixed u",
    "fixed bell",
    "fixed gamma",
    "fixed errors",
]
FAMILIES = [*RESAMPLED, "lgd", "lgd u", "ead", *FIXED]
seed_free_tails = partial(_pvalues.seed_free_tails, count=bootstrap_pvalues)


def fixed(weights, law, counts=1):
    counts = np.broadcast_to(counts, len(weights)).astype(np.int64)
    return FixedSum(weights * counts / np.sum(weights * counts), counts, law)


def simulated_null(family, n, log_sd):
    rng = np.random.default_rng([FAMILIES.index(family), n, int(10 * log_sd)])
    weights, mean, ratio = rng.lognormal(0, log_sd, n), rng.beta(4, 6, n), rng.lognormal(0, 0.8, n)
    if family in FIXED:
        kind = family.split()[1]
        law = {
            "u": Beta(mean, rng.choice([0.5, 0.7, 0.95]), beta_parameters),
            "bell": Beta(mean, rng.choice([0.001, 0.05, 0.2]), beta_parameters),
            "gamma": Gamma(mean, rng.choice([0.1, 3])),
            "errors": EmpiricalErrors(mean, mean, ratio - ratio.mean()),
        }.get(kind)
        return fixed(weights, law or Beta(np.minimum(float(kind) * ratio / 1.4, 1), 1))
    if family.endswith("ead"):
        limits = rng.lognormal(10, 1.3, n)
        pair = limits * ratio, limits
    elif family == "basic flags":
        grades = np.array([0.004, 0.011, 0.03, 0.08]) * rng.choice([1, rng.uniform(1, 2)])
        pds = rng.choice(grades[: rng.integers(1, 5)], n)
        pair = np.append(1, rng.random(n - 1) < pds[1:]), pds
    else:
        pair = rng.beta(*(0.05 if family == "lgd u" else 0.8) * np.array([mean, 1 - mean])), mean
    book = under(make_sample(*pair, weights), "adjusted" if "adjusted" in family else "weighted")
    amounts = family == "ead" or "adjusted" in family
    return (basic_null if "basic" in family else ead_null if amounts else lgd_null)(book)


def assert_meets_the_bar(found, simulated, resamples):
    """Within 0.005, and within 10% from 0.001 to 0.05, beyond three Monte Carlo errors."""
    for p, q in zip(found[:2], simulated[:2], strict=True):
        bar = 0.1 * q if 0.001 <= q <= 0.05 else 0.005
        assert abs(p - q) <= bar + 3 * math.sqrt(q * (1 - q) / resamples), (found, simulated)


def compare(null, resamples):
    """Both methods' tails at 0, and at values of the statistic from an independent run."""
    pilot = np.concatenate(list(resample(null, 4000, 2)))
    levels = [0.002, 0.01, 0.05, 0.25, 0.75, 0.95, 0.99, 0.998]
    draws = np.concatenate(list(resample(null, resamples, 1)))
    for observed in [0.0, *np.quantile(pilot, levels, method="lower")]:
        pair = (
            seed_free_tails(null, observed),
            bootstrap_pvalues([draws], observed, tie_width(null)),
        )
        assert_meets_the_bar(*pair, resamples)
        yield pair


@pytest.mark.parametrize("family", FAMILIES)
def test_agrees_with_a_bootstrap(family):
    assert len(list(compare(simulated_null(family, 100, 2), 20_000))) == 9


@pytest.mark.slow
def test_agrees_with_long_bootstraps():
    methods, gap, share = Counter(), 0, 0
    for case in itertools.product(FAMILIES, [100, 200], [0, 1.3, 2, 3]):
        for found, simulated in compare(simulated_null(*case), 200_000):
            methods[found.method] += 1
            for p, q in zip(found[:2], simulated[:2], strict=True):
                gap = max(gap, abs(p - q))
                if 0.001 <= q <= 0.05:
                    share = max(share, (abs(p - q) - 3 * math.sqrt(q / 200_000)) / q)
    print(f"\n{dict(methods)}; largest gap {gap:.4f}; beyond three errors at most {share:.1%}")


def test_the_last_resort_is_a_bootstrap_that_says_so():
    single = fixed(np.ones(1), Beta(np.array([0.5]), 0.999, beta_parameters))
    found, law = seed_free_tails(single, 0.5 - 1e-6), stats.beta(0.0005 / 0.999, 0.0005 / 0.999)
    assert found.method == "bootstrap" and "with a fixed seed" in found.caveats[0]
    assert abs(found.p_prudent - law.cdf(1 - 1e-6)) < 4 * found.mc_error


@pytest.mark.parametrize("family", ["basic lgd", "lgd", "ead", "fixed bell"])
def test_ordinary_samples_get_the_saddlepoint(family):
    null = simulated_null(family, 100, 0)
    assert seed_free_tails(null, -1.6 * math.sqrt(null.variance)).method == "saddlepoint"


@pytest.mark.parametrize("family", FAMILIES)
def test_monotone_into_the_far_tails(family):
    null = simulated_null(family, 1000, 1.3)
    z = np.array([-300, -40, -10, -3, -1, -0.03, -0.01, 0, 0.01, 0.03, 1, 3, 10, 40, 300])
    lower, upper = np.array([seed_free_tails(null, x)[:2] for x in z * null.variance**0.5]).T
    assert lower[0] >= 0 and upper[-1] >= 0 and max(lower[-1], upper[0]) <= 1
    assert (np.diff(lower) >= -1e-9 * lower[1:]).all()  # flat steps of a lattice differ by rounding
    assert (np.diff(upper) <= 1e-9 * upper[1:]).all()
    assert (lower + upper >= 1 - 1e-12).all()


def test_poisson_binomial_against_convolution():
    pds = np.append(np.random.default_rng(0).beta(0.3, 2, 300), [0, 1, 1, 1 - 1e-12, 1e-15])
    chances = np.ones(1)
    for p in pds:
        chances = np.convolve(chances, [1 - p, p])
    null = fixed(np.ones(len(pds)), Beta(pds, 1))
    for k in [0, 2, 3, 4, 20, 40, 41, 60, 150, 220, 305]:
        found = seed_free_tails(null, k / len(pds) - pds.mean())
        assert found.method == "exact"
        assert_allclose(found[:2], [chances[: k + 1].sum(), chances[k:].sum()], rtol=1e-9)


@pytest.mark.parametrize("n", [1, 50, 10**5, 10**9])
@pytest.mark.parametrize("p", [1e-9, 0.003, 0.5, 0.999])
def test_binomial_counts(n, p):
    null, law = fixed(np.ones(1), Beta(np.array([p]), 1), n), stats.binom(n, p)
    for z in [-30, -2, 0, 1, 30]:
        k = min(max(round(n * p + z * max(law.std(), 0.5)), 0), n)
        found = seed_free_tails(null, k / n - p)
        assert_allclose(found[:2], [law.cdf(k), law.sf(k - 1)], rtol=2e-9, atol=1e-300)


def test_many_pds_that_are_all_but_equal():
    n = 200_000
    null = fixed(np.ones(n), Beta(0.02 + np.linspace(-1e-9, 1e-9, n), 1))
    for k in [2500, 4000, 5500]:
        expected = stats.binom.cdf(k, n, 0.02), stats.binom.sf(k - 1, n, 0.02)
        assert_allclose(seed_free_tails(null, k / n - 0.02)[:2], expected, rtol=1e-9)


@pytest.mark.parametrize("log_sd", [0.5, 3])
def test_unequal_weights_against_enumeration(log_sd):
    rng = np.random.default_rng(1)
    null = fixed(rng.lognormal(0, log_sd, 12), Beta(rng.uniform(0, 0.3, 12), 1))
    flags, pds = np.array(list(itertools.product([0, 1], repeat=12))), null.outcomes.mean
    values, chances = (flags - pds) @ null.weights, np.where(flags, pds, 1 - pds).prod(axis=1)
    for x in values[[0, 1, 5, 700, 2048, -1]]:
        tie = tie_width(null)
        expected = chances[values <= x + tie].sum(), chances[values >= x - tie].sum()
        assert_allclose(seed_free_tails(null, x)[:2], expected, rtol=1e-10)


def test_no_defaults_is_the_atom_at_the_edge():
    null = simulated_null("fixed 0.01", 3000, 1.3)
    pds = null.outcomes.mean
    found = seed_free_tails(null, -null.weights @ pds)
    assert_allclose(found[:2], [np.prod(1 - pds), 1], rtol=1e-10)


@pytest.mark.parametrize("unit", [1, math.pi])
def test_whole_number_exposures_against_convolution(unit):
    rng = np.random.default_rng(2)
    sizes, pds = np.ceil(rng.lognormal(1, 1.3, 200)).astype(int), rng.uniform(0, 0.04, 200)
    chances = np.ones(1)
    for size, p in zip(sizes, pds, strict=True):
        chances = np.convolve(chances, np.r_[1 - p, np.zeros(size - 1), p])
    null = fixed(unit * sizes, Beta(pds, 1))
    for loss in [1, 7, 30, 100, 400]:
        found = seed_free_tails(null, (loss - sizes @ pds) / sizes.sum())
        assert_allclose(found[:2], [chances[: loss + 1].sum(), chances[loss:].sum()], rtol=1e-5)


@pytest.mark.parametrize("n", [100, 10**4, 10**9])
def test_resampled_flags_are_binomial(n):
    null, law = (
        ResampledMean(n, np.array([0.97, 0.03]), np.array([-0.03, 0.97])),
        stats.binom(n, 0.03),
    )
    for k in np.rint(law.mean() + law.std() * np.array([-1.2, 0, 4])):
        found = seed_free_tails(null, k / n - 0.03)
        assert_allclose(found[:2], [law.cdf(k), law.sf(k - 1)], rtol=1e-3)


@pytest.mark.parametrize("shape", [0.3, 3, 300])
def test_gammas_of_one_scale_add_up(shape):
    mean = np.full(50, shape / 50)
    nulls = (
        fixed(np.ones(50), Gamma(mean, 1)),
        ResampledMean(50, np.full(50, 0.02), mean, Gamma(mean, 1)),
    )
    for p in [1e-6, 0.01, 0.5, 0.99, 1 - 1e-6]:
        x = (stats.gamma.ppf(p, shape) - shape) / 50
        tie = 50 * tie_width(nulls[0])
        lower = stats.gamma.cdf(50 * x + shape + tie, shape)
        upper = stats.gamma.sf(50 * x + shape - tie, shape)
        assert_allclose(seed_free_tails(nulls[0], x)[:2], [lower, upper], rtol=0.01)
        assert_allclose(seed_free_tails(nulls[1], -x)[:2], [upper, lower], rtol=0.01)


@pytest.mark.parametrize("v", [0.02, 0.3, 0.7])
def test_two_betas_against_quadrature(v):
    null, s = fixed(np.array([0.8, 0.2]), Beta(np.array([0.3, 0.6]), v)), (1 - v) / v
    first, second = stats.beta(0.3 * s, 0.7 * s), stats.beta(0.6 * s, 0.4 * s)
    levels = (np.arange(2000) + 0.5) / 2000
    losses = 0.2 * second.ppf(levels)
    for loss in [0.25, 0.4, 0.5]:
        lower = first.cdf((loss - losses) / 0.8).mean()
        assert_allclose(seed_free_tails(null, loss - 0.36)[:2], [lower, 1 - lower], atol=5e-4)


def test_a_thousand_outcomes_that_are_nearly_flags_need_no_simulation():
    null = fixed(np.ones(1000), Beta(np.linspace(0.1, 0.7, 1000), 0.999))
    observed = -0.0255  # between two steps, which the few partial losses blur
    found = seed_free_tails(null, observed)
    flags = stats.poisson_binom(null.outcomes.mean)
    assert found.method == "exact"
    assert_allclose(found.p_prudent, flags.cdf(374), atol=3e-4)


def test_errors_of_two_values_are_a_lattice_whatever_the_small_loans_do():
    weights, errors = np.array([1, 1e-9, 2e-9, 3e-9]), np.array([-0.5, 0.5])
    null = fixed(weights, EmpiricalErrors(np.ones(4), np.ones(4), errors), [60, 1, 1, 1])
    found = seed_free_tails(null, 36.2 / 60 - 0.5)
    assert_allclose(found.p_aggressive, stats.binom.sf(36, 60, 0.5), rtol=0.004)


@pytest.mark.parametrize("family", ["lgd", "ead", "fixed 0.01", "fixed u", "fixed errors"])
def test_scratch_memory_is_at_most_three_columns(family):
    null = simulated_null(family, 600_000, 1.3)
    observed = 2 * math.sqrt(null.variance)
    tracemalloc.start()
    seed_free_tails(null, observed)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 3 * null.weights.nbytes


def test_reference_files(reference):
    table = pd.read_csv(reference / "expected_pvalues.csv")
    rows = table[table.method == "bootstrap"]
    assert len(rows)
    for row in rows.itertuples():
        data = pd.read_csv(reference / row.file)
        sample = make_sample(data[row.observed], data[row.predicted], data[row.weights])
        book = under(sample, row.weighting)
        amounts = row.kind == "ead" or row.weighting == "adjusted"
        make = basic_null if row.test == "basic" else ead_null if amounts else lgd_null
        found = seed_free_tails(make(book), mean_difference(book))
        assert_meets_the_bar(found, (row.p_prudent, row.p_aggressive), 200_000)
