"""Each part against a plain loop from its paper, on both the CPU and the accelerator path."""

import functools
import itertools
import warnings

import chex
import jax
import numpy as np
import pytest
from scipy.spatial import KDTree
from sklearn.cluster import AffinityPropagation

from mmjax import Population, niching
from mmjax.algorithms.de.dsde import retirees
from mmjax.bench.steps import with_steps, work_price
from mmjax.core import arrays, versions
from mmjax.core.box import make_box
from mmjax.niching import Niches
from mmjax.niching.affinity import _median_between
from mmjax.niching.basins import basin_seeds, hub_ratio

N = 21  # sizes 2, 4, 5 and 10 leave a last niche of one


def cases():
    """Small whole numbers, so that distances and values tie exactly and points repeat."""
    for seed in range(8):
        rng = np.random.default_rng(seed)
        values = rng.integers(0, 6 if seed % 2 else 1000, N).astype(float)
        values[rng.random(N) < 0.1 * (seed % 3)] = np.inf
        yield Population(rng.integers(0, 3 + 3 * seed, (N, 2)).astype(float), values)


def gap(a, b):
    return float(np.square(a - b).sum())


def plain_clusters(points, priority, size):
    left, clusters = list(range(len(points))), []
    while left:
        seed = min(left, key=lambda i: priority[i])
        left.remove(seed)
        mates = sorted(left, key=lambda i: gap(points[i], points[seed]))[: size - 1]
        left = [i for i in left if i not in mates]
        clusters.append([seed, *mates])
    return clusters


def as_lists(order, niches):
    order, label = np.asarray(order), np.asarray(niches.label)
    return [order[label == each].tolist() for each in range(label.max() + 1)]


def test_speciation_and_crowding(both_paths):
    speciation, crowding = jax.jit(niching.speciation), jax.jit(niching.crowding)
    reference = np.array([2.0, 1.0])
    for population in cases():
        points, values = population
        for size in 1, 2, 4, 5, 10, N:
            assert as_lists(*speciation(population, size)) == plain_clusters(points, values, size)
            closeness = [gap(point, reference) for point in points]
            expected = plain_clusters(points, closeness, size)
            assert as_lists(*crowding(points, reference, size)) == expected


def crowds(seed, n):
    """Heaps of near and equal points, with long chains of claims and of replacements."""
    rng = np.random.default_rng(seed)
    points = rng.integers(0, 1 + 4 * seed, (n, 3)) + 30 * rng.integers(0, 2, (n, 1))
    return Population(points.astype(float), rng.integers(0, 40, n).astype(float))


def test_clustering_over_many_rounds(both_paths):
    speciation = jax.jit(functools.partial(niching.speciation, largest=9))
    for seed, size in itertools.product(range(5), [1, 2, 3, 9]):
        population = crowds(seed, 101)
        assert as_lists(*speciation(population, size)) == plain_clusters(*population, size)


@pytest.mark.parametrize("n", [1, 8, 13, 300, 2100])
def test_the_quick_idioms_agree_with_numpy(x64, n):
    parts = jax.jit(lambda x: (arrays.least(x), arrays.index_of_least(x), arrays.ranks(x)))
    for at in 0, n // 2, n - 1:
        x = np.random.default_rng(at).integers(0, 50, n).astype(float)
        x[at] = -1
        low, index, ranks = parts(x)
        assert (low, index) == (-1, at)
        np.testing.assert_array_equal(ranks, x.argsort(kind="stable").argsort())


@pytest.mark.parametrize("n", [2, 7, 40])
def test_the_median_gap_is_exact(both_paths, n):
    median = jax.jit(_median_between)
    for x in np.random.default_rng(n).random((3, n), np.float32) ** [[0], [1], [9]]:
        gaps = np.square(x[:, None] - x).astype(np.float32)
        pairs = np.sort(gaps[np.triu_indices(n, 1)])
        assert median(gaps) == pairs[(len(pairs) - 1) // 2]


def test_work_is_counted_as_often_as_its_loop_runs():
    def squarings(x, outer, inner):
        def several(_, x):
            return jax.lax.fori_loop(0, inner, lambda _, x: x * x, x)

        return jax.lax.fori_loop(0, outer, several, x)

    _, bill = with_steps(squarings, np.ones(10_000, np.float32), 3, 5, price=work_price())
    assert bill[0] == 3 + 15 and bill[1] == pytest.approx(15 * 10_000, rel=0.01)
    assert 15 * 80_000 <= bill[2] <= 2 * 15 * 80_000


def test_the_last_niche_may_take_those_left_over():
    assert Niches.of_size(11, 4, merge_last=True).count.tolist() == [4] * 4 + [7] * 7
    assert Niches.of_size(9, 4).count.tolist() == [4] * 8 + [1]


@pytest.mark.parametrize(("n", "m"), [(N, N), (101, 101), (101, 48)])
@pytest.mark.parametrize("size", [None, 5])
def test_nearest_replacement_is_sequential(both_paths, size, n, m):
    niches = Niches.of_size(n, size) if size else None
    replace = jax.jit(functools.partial(niching.replace_nearest, largest=size))
    everything = list(cases()) if n == N else [crowds(seed, n) for seed in range(6)]
    for population, children in zip(everything, everything[::-1], strict=True):
        points, values = (array.copy() for array in population)
        children, wins = Population(children.points[:m], children.values[:m]), []
        for i, (point, value) in enumerate(zip(*children, strict=True)):
            rivals = [j for j in range(n) if not size or j // size == i // size]
            rival = min(rivals, key=lambda j: gap(points[j], point))
            wins.append(value < values[rival])
            if wins[-1]:
                points[rival], values[rival] = point, value
        after, replaced, won = replace(population, children, niches)
        np.testing.assert_array_equal(after.points, points)
        np.testing.assert_array_equal(after.values, values)
        np.testing.assert_array_equal(replaced, values < population.values)
        assert won.tolist() == wins


def test_neighbours_and_radius_species(both_paths):
    for population in cases():
        points, values = population
        near = niching.nearest_neighbours(points, 4)
        for i in range(N):
            others = sorted(set(range(N)) - {i}, key=lambda j: (gap(points[i], points[j]), j))
            assert near[i].tolist() == others[:4]
        seeds = []
        for i in np.argsort(values, kind="stable"):
            if values[i] < np.inf and all(gap(points[i], points[s]) > 4 for s in seeds):
                seeds.append(i)
        found, count, _ = niching.radius_species(population, 2.0)
        assert np.asarray(found)[:count].tolist() == seeds


@pytest.mark.parametrize("nearest_centre", [False, True])
def test_dsts(both_paths, nearest_centre):
    dsts = jax.jit(functools.partial(niching.dsts, nearest_centre=nearest_centre))
    for population in cases():
        points, order = population.points, np.argsort(population.values, kind="stable").tolist()
        parent, delta = {}, np.zeros(N)
        for place, i in enumerate(order[1:], 1):
            parent[i] = min(order[:place], key=lambda j: (gap(points[i], points[j]), j))
            delta[i] = gap(points[i], points[parent[i]]) ** 0.5
        delta[order[0]] = delta.max()
        centres = {order[0], *np.flatnonzero(delta > 0.45 * np.ptp(delta))}
        centre = {}
        for i in order:
            closest = min(centres, key=lambda j: (gap(points[i], points[j]), j))
            centre[i] = i if i in centres else closest if nearest_centre else centre[parent[i]]
        clusters = dsts(population, 0.45)
        np.testing.assert_allclose(clusters.distance, delta)
        assert clusters.centre.tolist() == [centre[i] for i in range(N)]


def test_nearest_better_clustering_cuts_by_both_rules(both_paths):
    seeds_of, by_rule = jax.jit(basin_seeds), np.zeros(2)
    for seed in range(6):
        rng = np.random.default_rng(seed)
        points = rng.integers(0, 64, (80, 3)).astype(float)
        values = np.where(rng.random(80) < 0.1, np.inf, np.cos(points / 5).sum(1))
        best, *rest = (i for i in np.argsort(values, kind="stable") if values[i] < np.inf)
        parent, length = {}, {}
        for i in rest:
            better = [best, *parent]
            parent[i] = min(better, key=lambda j: (gap(points[i], points[j]), j))
            length[i] = gap(points[i], points[parent[i]]) ** 0.5
        long = {i for i in rest if length[i] > 2 * np.mean([*length.values()])}
        incoming = {i: [length[j] for j in rest if parent[j] == i] for i in rest}
        hubs = {
            i
            for i, ends in incoming.items()
            if len(ends) >= 3 and length[i] > hub_ratio(80, 3) * np.median(ends)
        }
        assert (
            set(np.flatnonzero(seeds_of(Population(points, values), 2.0))) == {best} | long | hubs
        )
        by_rule += len(long - hubs), len(hubs - long)
    assert by_rule.all()
    assert not seeds_of(Population(points, np.full(80, np.inf)), 2.0).any()


def blobs(seed):
    rng = np.random.default_rng(seed)
    return rng.uniform(-8, 8, (4, 2)).repeat(10, 0) + rng.normal(size=(40, 2))


def together(labels):
    return np.asarray(labels)[:, None] == np.asarray(labels)


def sklearn_fit(points, preference, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = AffinityPropagation(preference=preference, random_state=0, **options).fit(points)
    return model, not caught


def test_affinity_propagation_agrees_with_sklearn(both_paths):
    propagate = jax.jit(niching.affinity_propagation)
    for seed in range(6):
        points = blobs(seed)
        model, converged = sklearn_fit(points, -40, damping=0.7)
        ours = propagate(points, -40.0, 0.7)
        assert ours.converged == converged
        assert ours.exemplar.tolist() == model.cluster_centers_indices_[model.labels_].tolist()


def test_affinity_propagation_with_duplicates_ties_and_the_median(x64):
    square = np.array([[0, 0], [0, 1], [1, 0], [1, 1.0]])
    for points in blobs(0)[::2].repeat(2, 0), np.concatenate([square, square + 10, square - 10]):
        gaps = np.square(points[:, None] - points).sum(-1)
        model, _ = sklearn_fit(points, -np.median(gaps[~np.eye(len(gaps), dtype=bool)]))
        ours = jax.jit(niching.affinity_propagation)(points)
        assert ours.converged
        np.testing.assert_array_equal(together(ours.exemplar), together(model.labels_))


def test_affinity_propagation_that_does_not_converge(x64):
    model, converged = sklearn_fit(blobs(0), -1e4, max_iter=1)
    ours = jax.jit(functools.partial(niching.affinity_propagation, max_iterations=1))(
        blobs(0), -1e4
    )
    assert not converged and not ours.converged
    np.testing.assert_array_equal(np.asarray(ours.exemplar) < 0, model.labels_ < 0)


def test_dsde_affinity_propagation_follows_the_printed_equations(both_paths):
    points = blobs(1)[::2]
    n, s = len(points), -np.square(points[:, None] - points).sum(-1)
    np.fill_diagonal(s, -np.sort(-s[np.triu_indices(n, 1)])[(n * (n - 1) // 2 - 1) // 2])
    ours, a, r = (
        jax.jit(niching.dsde_affinity_propagation)(points),
        np.zeros((n, n)),
        np.zeros((n, n)),
    )
    for _ in range(int(ours.iterations)):
        for i, k in np.ndindex(n, n):
            r[i, k] = 0.9 * r[i, k] + 0.1 * (s[i, k] - np.delete(a[i] + s[i], k).max())
        for i, k in np.ndindex(n, n):
            support = np.maximum(np.delete(r[:, k], [i, k]), 0).sum()
            a[i, k] = 0.9 * a[i, k] + 0.1 * min(0, r[k, k] + support)
    assert ours.iterations >= 30
    assert ours.exemplar.tolist() == (a + r).argmax(1).tolist()


def test_queue_selection_serves_clusters_as_the_paper_does(x64):
    labels, values = np.arange(18) % 3, np.arange(18) % 3 * 5 + np.arange(18) * 0.01
    chance, rng, expected = [1, 0.5, 1e-5], np.random.default_rng(0), np.zeros(18)
    for _ in range(3000):
        queues, chosen = [list(range(c + 3, 18, 3)) for c in range(3)], [0, 1, 2]
        while len(chosen) < 9:
            for queue, p in zip(queues, chance, strict=True):
                if queue and len(chosen) < 9 and rng.random() < p:
                    chosen.append(queue.pop(0))
        expected[chosen] += 1 / 3000
    select = jax.jit(jax.vmap(lambda key: niching.queue_selection(key, values, labels, 9)))
    chosen = np.asarray(select(jax.random.split(jax.random.key(0), 3000)))
    np.testing.assert_allclose(
        np.bincount(chosen.ravel(), minlength=18) / 3000, expected, atol=0.04
    )


def test_stagnant_members_retire_with_their_worse_neighbours(both_paths):
    stagnant = np.arange(N) % 6 == 1
    for points, values in cases():
        gone = set()
        for i in np.flatnonzero(stagnant):
            if i not in gone:
                gone.add(i)
                near = sorted(set(range(N)) - gone, key=lambda j: (gap(points[i], points[j]), j))
                gone |= {j for j in near[:4] if values[j] > values[i]}
        assert set(np.flatnonzero(retirees(points.T, values, stagnant, np.int32(4)))) == gone


def test_a_full_archive_drops_duplicates_and_then_the_worst(x64):
    add, box = jax.jit(niching.Archive.add), make_box([(0, 100)])
    archive = niching.Archive.empty(8, 1)
    for pair in [1, 1], [1, 2], [9, 3], [8, 7], [6, 5], [4, 0]:
        archive = add(
            archive, Population(np.array(pair, float)[:, None], np.array(pair, float)), box
        )
    assert sorted(archive.stored.values.tolist()) == [0, 1, 2, 3, 4, 5, 6, 7]


def test_hill_valley_probes_do_not_all_land_on_periodic_optima(x64):
    def joined(end):
        probes = niching.valley_probes(np.zeros(1), np.array([end]), 5)
        return niching.same_valley(
            1 - np.cos(2 * np.pi * probes[:, 0]), 1 - np.cos(2 * np.pi * end)
        )

    assert joined(0.4) and not any(joined(float(end)) for end in range(1, 13))


def every_use_of_a_distance(points, values, unit):
    """What the parts make of points given in multiples of `unit`, with lengths as multiples too."""
    population, children = Population(points, values), Population(points[::-1] * 0.7, values - 1)
    parent, distance = niching.nearest_better(population)
    return (
        niching.nearest_neighbours(points, 3),
        parent,
        distance / unit,
        niching.radius_species(population, 3 * unit),
        niching.speciation(population, 4)[0],
        niching.crowding(points, points[0] * 0.5, 4)[0],
        niching.replace_nearest(population, children)[1:],
        niching.replace_nearest(population, children, Niches.of_size(len(values), 5))[1:],
        niching.dsts(population, 0.3, nearest_centre=True).centre,
        niching.affinity_propagation(points).exemplar,
        niching.dsde_affinity_propagation(points).exemplar,
    )


@pytest.mark.parametrize(
    ("bits", "powers"), [(32, [-100, -64, 70, 100]), (64, [-900, -64, 70, 900])]
)
def test_the_units_change_nothing(both_paths, bits, powers):
    points, values = blobs(2)[::2], np.random.default_rng(0).random(20)
    with versions.x64(bits == 64):
        parts = jax.jit(every_use_of_a_distance)
        expected = parts(points, values, 1.0)
        for unit in 2.0 ** np.array(powers):
            chex.assert_trees_all_equal(parts(points * unit, values, unit), expected)


@pytest.mark.parametrize("scale", [1e-19, 1e-30, 1e21])
@pytest.mark.parametrize("beside", [0, 1])
def test_neighbours_at_any_scale_and_beside_a_point_at_another(x64, scale, beside):
    points = np.concatenate([blobs(3) * scale, np.full((beside, 2), 1.0)])
    expected = KDTree(points).query(points, 4)[1][:40, 1:]
    np.testing.assert_array_equal(niching.nearest_neighbours(points, 3)[:40], expected)
