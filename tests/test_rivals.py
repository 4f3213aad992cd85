"""The rules of MOMMOP, NMMSO and RS-CMSA against plain loops, and the three in `minimize`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import kstest, norm

import mmjax
from mmjax import Remark
from mmjax.algorithms.pso import nmmso
from mmjax.algorithms.pso.multiswarm import Particles, Swarms
from mmjax.core.algorithm import Population, Task
from mmjax.core.box import make_box
from mmjax.core.rng import normal
from mmjax.niching.fronts import front_selection, fronts
from mmjax.niching.taboo import Section, TabooArchive
from mmjax.operators.cmsa import Brood, Subpopulation, Taboo
from mmjax.operators.stagnation import Record

KEY = jax.random.key(0)


def cube(dim):
    return jax.tree.map(jnp.asarray, make_box([(0, 1)] * dim))


def test_fronts_and_survivors_are_those_of_the_objectives_written_out(both_paths):
    rng, n = np.random.default_rng(0), 60
    x, values = rng.random((n, 2)), np.sort(rng.integers(0, 40, n) / 40)
    heights = 0.4 * values

    def dominates(u, v):
        own, other = (np.concatenate([x[i], 1 - x[i]]) + heights[i] for i in (u, v))
        near = values[u] < values[v] and np.linalg.norm(x[u] - x[v]) < 0.1
        return near or ((own <= other).all() and (own < other).any())

    peeled, left = [], list(range(n))
    while left:
        peeled.append([v for v in left if not any(dominates(u, v) for u in left)])
        left = [v for v in left if v not in peeled[-1]]
    front = jax.jit(fronts)(x, values, heights, 0.1)
    assert len(peeled) > 3
    assert [np.flatnonzero(front == k).tolist() for k in range(len(peeled))] == peeled
    cut = peeled[1]
    gap = {v: min((np.linalg.norm(x[u] - x[v]) for u in cut if u < v), default=9) for v in cut}
    kept = peeled[0] + sorted(cut, key=gap.get)[-5:]
    assert sorted(jax.jit(front_selection, static_argnums=2)(x, front, len(kept))) == sorted(kept)


def swarms_at(points, values, sizes, limit):
    """Particle i of the store has i for its velocity."""
    swarms = Swarms.empty(len(points), limit, points.shape[1])
    ids = np.arange(len(points) * limit, dtype=float)[:, None] + 0 * points[0]
    return swarms._replace(
        leaders=Population(points, np.where(sizes, values, np.inf)),
        sizes=np.int32(sizes),
        particles=swarms.particles._replace(velocity=ids),
    )


def test_the_nearest_swarm_is_found_in_the_unit_cube(both_paths):
    rng, box = np.random.default_rng(1), make_box([(0, 1), (0, 1e-9)])
    unit, used = rng.random((300, 2)), rng.random(300) < 0.5
    swarms = swarms_at(unit * [1, 1e-9], np.zeros(300), used, 2)
    slots = np.flatnonzero(used).astype(np.int32)
    other, gaps = jax.jit(Swarms.nearest)(swarms, slots, np.int32(len(slots)), box)
    table = np.where(used & (np.arange(300) != slots[:, None]), cdist(unit[slots], unit), np.inf)
    np.testing.assert_array_equal(other, table.argmin(1))
    np.testing.assert_allclose(gaps, table.min(1))


def test_a_swarm_absorbs_the_best_particles_and_a_full_store_drops_its_worst(x64):
    rng, absorb = np.random.default_rng(2), jax.jit(Swarms.absorb)
    for own, joining in (1, 1), (2, 3), (5, 1), (4, 5), (5, 5):
        values = rng.random(15)
        values[[5, 11]] = np.inf
        swarms = swarms_at(rng.random((3, 1)), [1.0, 3.0, 2.0], [1, joining, own], 5)
        here = swarms.particles.here._replace(values=values)
        swarms = swarms._replace(particles=swarms.particles._replace(here=here))
        after = absorb(swarms, np.int32(2), np.int32(1))
        best = sorted([*range(10, 10 + own), *range(5, 5 + joining)], key=values.__getitem__)[:5]
        assert after.sizes.tolist() == [1, 0, len(best)] and after.leaders.values[1] == np.inf
        assert sorted(after.particles.velocity[10 : 10 + len(best), 0].tolist()) == sorted(best)
    newcomer = Population(np.ones(1), 7.0)
    after = jax.jit(Swarms.found)(swarms, newcomer, np.ones(1), cube(1))
    assert after.leaders.values.tolist() == [1, 7, 2] and after.sizes.tolist() == [1, 1, 5]


def two_wells(x):
    return jnp.square(jnp.abs(x[..., 0] - 0.5) - 0.25)


def exchange(stage, state, key=KEY):
    task = Task(cube(1), key, jnp.int32(0), jnp.int32(100))
    state, points, mask = stage.propose(state, task)
    batch = Population(points, two_wells(points)).only(mask)
    return stage.accept(state, batch, task._replace(evaluated=mask)), points, mask


def nmmso_with(places, sizes):
    algorithm, points = mmjax.NMMSO(swarm_size=2, capacity=16), np.zeros((16, 1))
    points[: len(places), 0], sizes = places, np.pad(sizes, (0, 16 - len(sizes)))
    swarms = swarms_at(points, two_wells(points), sizes, 2)._replace(changed=sizes > 0)
    return algorithm, algorithm.init(Task(cube(1), KEY, 0, 100))._replace(swarms=swarms)


def test_swarms_merge_unless_a_hill_parts_them(x64):
    algorithm, state = nmmso_with([0.2, 0.28, 0.7, 0.7 + 1e-9], [1, 1, 1, 1])
    merge, asked = jax.jit(lambda state: exchange(algorithm.generation()[0], state)), []
    while state.swarms.changed.any():
        state, points, mask = merge(state)
        asked += points[mask, 0].tolist()
    # One midpoint for the first pair, which leads from then on; none for the twins; then the hill.
    np.testing.assert_allclose(asked, [0.24, 0.47], atol=1e-8)
    used = state.swarms.sizes > 0
    np.testing.assert_allclose(state.swarms.leaders.points[used, 0], [0.24, 0.7 + 1e-9], rtol=1e-12)
    assert state.swarms.sizes[used].tolist() == [2, 2]


def test_a_particle_beyond_a_hill_founds_a_swarm(x64):
    algorithm, state = nmmso_with([0.25], [2])
    branch = jax.jit(lambda state: exchange(algorithm.generation()[2], state))
    for place, splits in (0.8, True), (0.4, False):
        points = jnp.full((32, 1), place)
        here = Population(points, two_wells(points))
        swarms = state.swarms._replace(particles=Particles(here, points, here))
        after, (midpoint, seed), _ = branch(state._replace(swarms=swarms))
        assert midpoint[0] == pytest.approx((place + 0.25) / 2)
        leaders = after.swarms.leaders.points[after.swarms.sizes > 0, 0]
        assert leaders.tolist() == [0.25, *[place] * splits, seed[0]]
        assert (midpoint[0] in after.swarms.particles.here.points[:2, 0]) == splits


def test_a_new_particle_is_uniform_in_the_part_of_its_ball_that_is_in_the_box(x64):
    box, origins = cube(3), jnp.full((2000, 3), 0.5).at[:, 0].set(0.1)

    def draw(key):
        return nmmso._ball(key, 2000, box) / 2

    steps = jax.jit(lambda: nmmso._inside(KEY, origins, draw, jnp.ones(2000, bool), box))()
    plain = np.random.default_rng(3).uniform(-0.5, 0.5, (20_000, 3))
    plain = plain[(np.linalg.norm(plain, axis=1) < 0.5) & (plain[:, 0] > -0.1)]
    assert kstest(steps[:, 0], plain[:, 0]).pvalue > 0.01
    assert kstest(np.linalg.norm(steps, axis=1), np.linalg.norm(plain, axis=1)).pvalue > 0.01


def tilted_search():
    covariance = np.array([[1.0, 0.3], [0.3, 0.5]])
    search = Subpopulation.around(jnp.full(2, 0.5), jnp.array(0.1), 12)
    return search._replace(covariance=covariance, factor=np.linalg.cholesky(covariance).T)


def test_repelled_samples_are_those_of_a_plain_rejection_loop(x64):
    search, points = tilted_search(), np.array([[0.52, 0.5], [0.4, 0.6], [0.5, 0.45], [5.0, 5.0]])
    distances = np.array([5.0, 1.0, 0.0, 1.0])
    elites = Population(np.array([[0.53, 0.5], [0.9, 0.9]]), np.zeros(2))
    search = search._replace(elites=search.elites._replace(rows=elites, used=np.ones(2, bool)))
    taboo = Taboo(points.T, distances)
    assert search.critical(taboo, cube(2)).tolist() == [True, True, False, False]
    drawn = jax.jit(Subpopulation.sample)(search, KEY, np.int32(10), taboo, cube(2))
    noise = np.concatenate([normal(jax.random.fold_in(KEY, i), (3, 12)).T for i in range(20)])
    inverse, share, kept = np.linalg.inv(0.01 * search.covariance), 1, []
    for draw in noise:
        x = 0.5 + 0.1 * np.exp(draw[0] / 2) * draw[1:] @ search.factor
        if (cdist([x], points, "mahalanobis", VI=inverse) > share * distances).all():
            kept.append(x)
        else:
            share /= 1.01**0.5
    assert share < 0.6 and drawn.offspring.used.sum() == 10
    np.testing.assert_allclose(drawn.offspring.rows.points[:10], kept[:10])
    assert drawn.elites.used.tolist() == [False, True]


def test_a_taboo_point_counts_if_it_may_reject_one_sample_in_a_hundred(x64):
    search, away = Subpopulation.around(jnp.zeros(2), jnp.array(0.1), 4), np.linspace(0, 1, 200)
    critical = search.critical(Taboo(np.stack([away, 0 * away]), np.full(200, 1.5)), cube(2))
    chance = norm.cdf(10 * away + 1.5) - norm.cdf(10 * away - 1.5)
    np.testing.assert_array_equal(critical, chance > 0.01)


def test_a_subpopulation_adapts_as_the_formulas_say(x64):
    rng, search = np.random.default_rng(4), tilted_search()
    s, z = 0.1 * np.exp(rng.normal(size=14) / 2), rng.normal(size=(14, 2))
    z[:7, 0] += 1 / s[:7]  # outside, so that some of these are parents too
    x, values = 0.5 + s[:, None] * z, np.where(np.arange(14) < 7, np.inf, rng.random(14))
    used = ~np.isin(np.arange(14), [10, 11, 13])
    pool = Brood(Population(x, np.where(used, values, np.inf)), np.log(s), z, used)
    offspring, elites = (jax.tree.map(lambda a, at=at: a[at], pool) for at in np.s_[:12, 12:])
    scored = Population(np.clip(x[:12], 0, 1), offspring.rows.values)
    search = search._replace(offspring=offspring, elites=elites)
    after = jax.jit(Subpopulation.adapt)(search, scored, cube(2))
    outside = np.linalg.norm(x - np.clip(x, 0, 1), axis=1)
    best = sorted(np.flatnonzero(used), key=lambda i: (values[i], outside[i]))[:5]
    w = np.log(6) - np.log(np.arange(1, 6))
    w, horizon = w / w.sum(), 1 + 2 * 3 / 5
    learnt = sum(weight * np.outer(z[i], z[i]) for weight, i in zip(w, best, strict=True))
    np.testing.assert_allclose(after.mean, np.clip(w @ x[best], 0, 1))
    np.testing.assert_allclose(
        after.sigma, 0.1 * np.prod(s[best] ** w) / s[used].prod() ** (1 / 11)
    )
    np.testing.assert_allclose(
        after.covariance, search.covariance * (1 - 1 / horizon) + learnt / horizon
    )
    np.testing.assert_array_equal(after.elites.rows.values, values[best[:2]])


def test_the_stopping_tests_read_the_right_generations(x64):
    ages = np.arange(1100)
    values = np.maximum(900 - ages, 0)[:, None] + np.random.default_rng(5).random((1100, 5))

    def step(record, age):
        record = record.add(age, jnp.asarray(values)[age, None])
        own = Record(record.ring[0])
        return record, (own.span(age + 1, 15, 25), own.stagnant(age + 1, 130))

    spans, stagnant = jax.lax.scan(step, Record.empty(1), ages)[1]
    series = np.stack([values.min(1), np.median(values, 1)])
    for age in ages + 1:
        assert spans[age - 1] == (np.ptp(series[0, age - 15 : age]) if age >= 15 else np.inf)
    for age in ages[129:] + 1:
        then, now = (
            np.sort(series[:, first : first + 20])[:, 9] for first in (age - 130, age - 20)
        )
        assert stagnant[age - 1] == (now >= then).any()
    assert stagnant.any() and not stagnant[:900].any()


def test_the_golden_section_closes_in_on_the_top(x64):
    section = Section.fresh()
    for _ in range(10):
        section = section.narrow(-abs(section.share - 0.1))
    assert section.low < 0.1 < section.high
    assert section.high - section.low == pytest.approx(0.618034**9, rel=1e-4)


def test_the_archive_counts_hits_adapts_distances_and_keeps_centres_away(x64):
    box = cube(1)

    @jax.jit
    def probe(archive):
        point, needed = archive.probe(box)
        return archive.judge(jnp.where(needed, two_wells(point), jnp.inf), box), needed

    def file(archive, places, shift=0):
        points, spent = np.array(places)[:, None], 0
        archive = archive.admit(Population(points, two_wells(points) + shift), 1e-5)
        while archive.busy:
            archive, needed = probe(archive)
            spent += int(needed)
        return archive.adapt(), spent

    archive, spent = file(TabooArchive.empty(8, 5, 1), [0.251, 0.3, 0.75, 0.25, 0.249])
    assert archive.optima.points[archive.stored, 0].tolist() == [0.25, 0.75]
    assert spent == 1 + 10 + 10 and archive.hits[:2].tolist() == [2, 0]
    np.testing.assert_allclose(archive.distances[:2], [2, 1 / 2])  # each was due 4 / 2 / 2 hits
    assert archive.usual == 1 / 2
    centres, sigma = jax.jit(TabooArchive.place)(archive, KEY, np.int32(5), 0.25, box)
    assert 0.02 < sigma < 0.25 and pdist(centres).min() >= 1.5 * sigma
    assert (cdist(centres, [[0.25], [0.75]]) >= sigma * np.array([3, 1.5])).all()
    archive, _ = file(archive, [0.75, 0.4, 0.4, 0.4, 0.4], shift=-1)
    assert archive.optima.values[archive.stored].tolist() == [-1]


@pytest.mark.parametrize(
    "method",
    [mmjax.NMMSO(capacity=16), mmjax.RSCMSA(capacity=8), mmjax.MOMMOP(population=20)],
    ids=lambda method: type(method).__name__,
)
def test_ask_and_tell_find_both_optima_in_small_units(method):
    search = mmjax.AskTell([(-2e-9, 2e-9)], method=method, max_evals=1500)
    while not search.done:
        search.tell(np.square((search.ask()[:, 0] / 1e-9) ** 2 - 1))
    np.testing.assert_allclose(np.sort(search.result().optima[:, 0]), [-1e-9, 1e-9], rtol=0.01)
    assert Remark.COARSE_TOL not in search.result().remarks


def test_an_own_tol_that_dwarfs_the_values_is_remarked_on():
    def remarks(method):
        return mmjax.minimize(lambda x: 1e-28 * x**2, (-1, 1), method=method, max_evals=300).remarks

    assert Remark.COARSE_TOL in remarks(mmjax.RSCMSA(capacity=8))
    assert Remark.COARSE_TOL not in remarks(mmjax.RSCMSA(capacity=8, tol=1e-33))
