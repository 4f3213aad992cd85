"""Operators against their equations. Random ones are judged on many seeded draws."""

import jax
import numpy as np
import pytest
from scipy import stats

from mmjax import Population, operators
from mmjax.core import rng
from mmjax.niching import Niches
from mmjax.operators.ants import mean_distance, pick_guides
from mmjax.operators.cma import Strategy, default_offspring
from mmjax.operators.gaussian import upper_factor

pytestmark = pytest.mark.usefixtures("x64")
POINTS = np.random.default_rng(0).normal(size=(9, 2))
ROWS = [slice(0, 4), slice(4, 8), slice(8, 9)]


def draws(function, count=4000):
    """With the keys that algorithms are handed."""
    stream = rng.stream_from(jax.random.key(0))
    each = jax.jit(jax.vmap(lambda step: function(rng.key_at(stream, step))))
    return jax.device_get(each(np.arange(count)))


def test_random_numbers_are_uniform_normal_and_unrelated():
    uniform, normal = draws(
        lambda key: [
            f(k, (8,))
            for f, k in zip((rng.uniform, rng.normal), jax.random.split(key), strict=True)
        ]
    )
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.001
    assert stats.kstest(normal.ravel(), "norm").pvalue > 0.001
    columns = np.hstack([uniform, normal, np.roll(uniform, 1, 0)])
    assert np.abs(np.corrcoef(columns.T) - np.eye(24)).max() < 0.07


def test_niche_models():
    mean, deviation = jax.jit(operators.fit_niches)(POINTS, Niches.of_size(9, 4))
    for rows in ROWS:
        own = POINTS[rows]
        np.testing.assert_allclose(mean[rows], np.broadcast_to(own.mean(0), own.shape))
        np.testing.assert_allclose(deviation[rows][0], own.std(0, ddof=1) if len(own) > 1 else 0)
    centre, width, cauchy = np.full((2, 1), 3.0), np.full((2, 1), 2.0), np.array([False, True])
    children = draws(lambda key: operators.sample_niches(key, centre, width, cauchy))
    assert stats.kstest(children[:, 0, 0], stats.norm(3, 2).cdf).pvalue > 0.001
    assert stats.kstest(children[:, 1, 0], stats.cauchy(3, 2).cdf).pvalue > 0.001


@pytest.mark.parametrize("fitness", [[4.0, 1, 2], [-4.0, 1, 2], [-1.0, -1, -1], [0.0, 3, 1]])
def test_search_chances(fitness):
    fitness = np.array(fitness)
    raised = fitness + abs(fitness.min()) + 1e-10 if fitness.min() <= 0 else fitness
    chances = operators.search_chances(np.append(-fitness, -99), np.arange(4) < 3)
    np.testing.assert_allclose(chances, [*raised / raised.max(), 0], atol=1e-12)


def test_local_search_chains_its_trials_from_each_niches_best():
    def value(points):
        return np.square(np.asarray(points)).sum(1) - 1e9  # so every seed's chance is about 1

    population, key = Population(POINTS, value(POINTS)), jax.random.key(0)
    search = operators.LocalSearch.start(key, jax.device_put(population), Niches.of_size(9, 4), 3)
    seeds = [rows.start + population.values[rows].argmin() for rows in ROWS]
    expected = POINTS.copy()
    for step in jax.random.split(key, 5):
        trials = search.sample(step, 0.3)
        search = search.improve(Population(trials, value(trials)))
        for seed, noise in zip(seeds, np.asarray(rng.normal(step, (3, 2))), strict=True):
            trial = expected[seed] + 0.3 * noise
            if value([trial]) < value([expected[seed]]):
                expected[seed] = trial
    assert (expected != POINTS).any()
    np.testing.assert_allclose(search.merge(jax.device_put(population)).points, expected)


def test_ants_follow_their_equations():
    niches, values = Niches.of_size(9, 4), np.array([0.0, 1, 2, 3, 2, 2, 2, 2, 6])
    sigma = jax.jit(operators.adaptive_sigma)(values, niches)
    np.testing.assert_allclose(sigma[::4], 0.1 + 0.3 * np.exp(-np.array([3, 0, 0]) / 6))
    weights = stats.norm(0, 0.3 * 4).pdf(np.arange(4))
    guides = draws(lambda key: pick_guides(key, niches, 0.3))
    np.testing.assert_allclose(
        np.bincount(guides[:, 5] - 4) / 4000, weights / weights.sum(), atol=0.025
    )
    expected = [np.abs(POINTS[rows] - x).sum(0) / 3 for rows in ROWS for x in POINTS[rows]]
    np.testing.assert_allclose(mean_distance(POINTS, POINTS, niches), expected)
    # Two members at 0 and 1, equally likely guides: a shifted second guide is at 1/2 on average.
    archive = Population(np.array([[0.0], [1.0]]), np.zeros(2))
    for chance, mean in (0.0, 0.5), (1.0, 0.25):
        ants = draws(
            lambda k, c=chance: operators.construct_ants(k, archive, Niches.of_size(2, 2), 1e3, c)
        )
        assert ants.mean() == pytest.approx(mean, abs=0.03)
    assert ants.var() == pytest.approx(
        1 / 3 + 1 / 6 - 1 / 16, abs=0.03
    )  # E ξ² + the mean's variance


def test_donors_are_distinct_uniform_and_of_the_same_niche():
    donors = draws(lambda key: operators.niche_donors(key, 3, Niches.of_size(11, 5, True)))
    for row, mates in (2, {0, 1, 3, 4}), (10, {5, 6, 7, 8, 9}):
        triples, counts = np.unique(donors[:, :, row], axis=0, return_counts=True)
        assert all(len(set(triple)) == 3 and set(triple) <= mates for triple in triples)
        assert len(triples) == np.prod(range(len(mates) - 2, len(mates) + 1))
        assert stats.chisquare(counts).pvalue > 0.001


def test_mutation_and_crossover():
    a, b, c = POINTS.reshape(3, 3, 2)
    np.testing.assert_allclose(operators.mutate(a, b, c, 0.7), a + 0.7 * (b - c))
    zeros, rates = np.zeros((3, 5)), np.array([0, 0.3, 1])
    taken = draws(lambda key: operators.binomial_crossover(key, zeros, zeros + 1, rates))
    assert taken.sum(2).min() == 1
    np.testing.assert_allclose(taken.mean(0).T, [rates + (1 - rates) / 5] * 5, atol=0.03)


def test_eda2_takes_its_covariance_about_the_latest_mean():
    history = operators.SelectionHistory.empty(1, 3, 2)
    for selected in POINTS.reshape(3, 3, 2):
        history = history.push(Population(selected, np.zeros(3)))
    mean, covariance = history.moments()
    offsets = POINTS[3:] - POINTS[6:].mean(0)
    np.testing.assert_allclose(mean, POINTS[6:].mean(0))
    np.testing.assert_allclose(covariance, offsets.T @ offsets / 6)
    samples = draws(lambda key: history.sample(key, 4)).reshape(-1, 2)
    np.testing.assert_allclose(np.cov(samples.T), covariance, atol=0.05)


@pytest.mark.parametrize("rank", [0, 2, 5])
def test_the_factor_of_a_singular_covariance(rank):
    root = np.random.default_rng(rank).normal(size=(rank, 5))
    factor = np.asarray(upper_factor(root.T @ root))
    np.testing.assert_allclose(factor.T @ factor, root.T @ root, atol=1e-10)


def test_cma_learns_a_rotated_ellipsoid_as_fast_as_the_tutorials_strategy():
    # With positive weights, pycma needs about 6,000 evaluations to reach 1e-10 here.
    rotation, k = stats.special_ortho_group.rvs(10, random_state=0), default_offspring(10)
    root = np.logspace(0, 3, 10)[:, None] * rotation

    def generation(strategy, noise):
        steps = strategy.steps(noise)
        values = (((strategy.mean + strategy.sigma * steps) @ root.T) ** 2).sum(1)
        return strategy.adapt(noise, steps, values), values.min()

    noise = np.random.default_rng(0).normal(size=(700, k, 10))
    last, best = jax.lax.scan(generation, Strategy.around(np.ones(10), 1.0), noise)
    assert 5000 < k * np.argmax(best < 1e-10) < 7000
    assert np.linalg.cond(root @ last.covariance @ root.T) < 20  # it was a million
