"""The loop that compiles solver and objective together, which only huge budgets reach."""

import jax.numpy as jnp
import numpy as np
import pytest

import mmjax
from mmjax.solve import loop, posing


@pytest.mark.parametrize("method", ["r3pso", "prospector"])
def test_a_fused_search_is_right_keeps_its_budget_and_resumes(method, monkeypatch, tmp_path):
    monkeypatch.setattr(posing, "FUSED_FROM", 1)
    monkeypatch.delattr(loop.Loop, "_in_batches")

    def search(**options):
        return mmjax.maximize(
            lambda x, top: top - jnp.sum((x**2 - 1) ** 2),
            [(-2, 2)],
            args=(np.array(3.0),),
            method=method,
            max_evals=3001,
            jit=True,
            **options,
        )

    whole = search()
    assert whole.success and whole.jit and 2700 <= whole.nfev <= 3001  # less a reserve
    np.testing.assert_allclose(np.sort(whole.optima[:, 0]), [-1, 1], 1e-3)
    np.testing.assert_allclose(whole.values, 3 - (whole.optima[:, 0] ** 2 - 1) ** 2, 1e-15)

    path = tmp_path / "search.npz"
    part = search(checkpoint=path, callback=lambda result: result.nfev > 1000)
    assert not part.success and 1000 < part.nfev < 1500
    resumed = search(checkpoint=path)
    for field in "optima", "values", "found_at", "nfev", "success":
        np.testing.assert_array_equal(getattr(resumed, field), getattr(whole, field))
