"""Ask and tell, callbacks, interrupts and checkpoints."""

import dataclasses
import io
import json
import pickle
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from known import HIMMELBLAU, himmelblau
from scipy import optimize

import mmjax
from mmjax import Status
from mmjax.drivers.digest import digest

BOUNDS, DATA = HIMMELBLAU.bounds, Path(__file__).parent / "data"
methods = pytest.mark.parametrize("method", ["prospector", "lmseda"])


def assert_same(a, b):
    np.testing.assert_array_equal(a.optima, b.optima)
    np.testing.assert_array_equal(a.values, b.values)
    assert (a.nfev, a.message, a.status, a.remarks) == (b.nfev, b.message, b.status, b.remarks)


def finish(search):
    while not search.done:
        search.tell([himmelblau(x) for x in search.ask()])
    return search.result()


class Failing:
    def __init__(self, after=np.inf, error=None):
        self.after, self.error, self.calls = after, error, 0

    def __call__(self, x):
        if self.calls >= self.after:
            raise self.error
        self.calls += 1
        return himmelblau(x)


@methods
def test_ask_tell_is_minimize_and_survives_saving_at_any_moment(method, tmp_path):
    search, path = mmjax.AskTell(BOUNDS, method=method, max_evals=500, seed=4), tmp_path / "s"
    while not search.done:
        points = search.ask()
        search.save(path)
        search = mmjax.AskTell.load(path)
        search.tell([himmelblau(x) for x in points])
        search.save(path)
        search = mmjax.AskTell.load(path)
    unbroken = mmjax.minimize(himmelblau, BOUNDS, method=method, max_evals=500, seed=4, jit=False)
    assert_same(search.result(), unbroken)
    with pytest.raises(RuntimeError, match="done"):
        search.ask()


def test_a_refused_tell_changes_nothing():
    search = mmjax.AskTell(BOUNDS, max_evals=500)
    with pytest.raises(RuntimeError, match="out of turn"):
        search.tell([1.0])
    points = search.ask()
    for values in [1.0], [None] * len(points), points:
        with pytest.raises((TypeError, ValueError), match=f"{len(points)} real numbers"):
            search.tell(values)
    np.testing.assert_array_equal(search.ask(), points)
    search.tell(map(himmelblau, points))
    with pytest.raises(RuntimeError, match="out of turn"):
        search.tell(np.zeros(len(points)))
    assert not search.result().success
    assert_same(finish(search), finish(mmjax.AskTell(BOUNDS, max_evals=500)))


@methods
def test_an_exception_arrives_unchanged_and_no_evaluation_is_paid_twice(method, tmp_path):
    options = {"method": method, "max_evals": 2000, "jit": False}
    error, path, rest = OSError("the simulator's disk is full"), tmp_path / "c", Failing()
    with pytest.raises(OSError) as caught:
        mmjax.minimize(Failing(777, error), BOUNDS, checkpoint=path, **options)
    assert caught.value is error
    resumed = mmjax.minimize(rest, BOUNDS, checkpoint=path, **options)
    assert rest.calls == resumed.nfev - 777
    assert_same(resumed, mmjax.minimize(himmelblau, BOUNDS, **options))
    assert_same(resumed, mmjax.minimize(pytest.fail, BOUNDS, checkpoint=path, **options))


@methods
@pytest.mark.parametrize("after", [5, 777])
def test_ctrl_c_returns_what_was_found(method, after):
    result = mmjax.minimize(Failing(after, KeyboardInterrupt), BOUNDS, method=method, jit=False)
    assert result.nfev == after and not result.success and result.status is Status.INTERRUPTED
    assert result.fun == himmelblau(result.x)


@pytest.mark.parametrize("jit", [True, False])
def test_a_killed_process_resumes_to_the_unbroken_result(jit, tmp_path):
    options, path = {"max_evals": 5000, "jit": jit}, tmp_path / "c"
    script = f"""
import os, signal, time, mmjax
def die(result):
    time.sleep(0.5 * (1000 < result.nfev))
    if result.nfev > 1400:
        os.kill(os.getpid(), signal.SIGKILL)
from known import himmelblau
mmjax.minimize(himmelblau, {BOUNDS}, callback=die, checkpoint={str(path)!r}, **{options})
"""
    died = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent)
    assert died.returncode == -signal.SIGKILL
    seen = []
    resumed = mmjax.minimize(himmelblau, BOUNDS, checkpoint=path, callback=seen.append, **options)
    assert seen[0].nfev > 500
    assert_same(resumed, mmjax.minimize(himmelblau, BOUNDS, **options))


@pytest.mark.parametrize("jit", [True, False])
def test_a_callback_stops_the_search_and_progress_shows(jit, tmp_path, capsys):
    options = {"max_evals": 5000, "jit": jit, "checkpoint": tmp_path / "c"}
    early = mmjax.minimize(himmelblau, BOUNDS, callback=lambda r: len(r.optima) == 4, **options)
    assert (
        HIMMELBLAU.matches(early.optima) and early.nfev < 3000 and early.status is Status.CALLBACK
    )
    assert capsys.readouterr().err == ""
    resumed = mmjax.minimize(himmelblau, BOUNDS, progress=True, **options)
    assert "5000/5000" in capsys.readouterr().err
    assert_same(resumed, mmjax.minimize(himmelblau, BOUNDS, max_evals=5000, jit=jit))


def test_a_float32_function_that_rounds_by_the_batch_resumes(tmp_path):
    def fun(points):
        return himmelblau(points.T).astype(np.float32) * np.float32(1 + 2e-7 * (len(points) > 1))

    options = {"vectorized": True, "max_evals": 300, "checkpoint": tmp_path / "c"}
    assert_same(mmjax.minimize(fun, BOUNDS, **options), mmjax.minimize(fun, BOUNDS, **options))


def test_only_true_stops_a_search():
    result = mmjax.minimize(himmelblau, BOUNDS, max_evals=200, jit=False, callback=lambda r: r.nfev)
    assert result.nfev == 200


def test_a_home_relative_path_is_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    mmjax.minimize(himmelblau, BOUNDS, max_evals=40, jit=False, checkpoint="~/a")
    mmjax.AskTell(BOUNDS).save("~/b")
    assert mmjax.AskTell.load("~/b").nfev == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]


def test_the_digest_tells_data_apart_and_never_changes():
    Data = dataclasses.make_dataclass("Data", ["y"])
    different = [
        Data(np.ones(2)), Data(np.zeros(2)), "a.csv", Path("b.csv"), True, False, {1: 2, "a": 3},
        {1: 2, "a": 4}, np.array(["x"]), [[7.0], 8.0],
    ]  # fmt: skip
    assert len({digest((each,)) for each in different}) == len(different)
    assert digest((2.0, object())) == digest((2.0, object()))
    assert digest(tuple(different)) == "4f7f2d2dc9a88188"  # stored checkpoints hold it


def rewritten(data, **changes):
    arrays = dict(np.load(io.BytesIO(data)))
    header = json.loads(arrays["header"].tobytes()) | changes
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def pickled(_):
    np.savez(buffer := io.BytesIO(), header=np.array([{}], object))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda data: data[: len(data) // 2], {}, "cut or damaged"),
        (lambda data: b"", {}, "not an mmjax checkpoint"),
        (lambda data: b"my notes", {}, "not an mmjax checkpoint"),
        (pickled, {}, "not an mmjax checkpoint"),
        (lambda data: rewritten(data, version=5), {}, "newer"),
        (lambda data: rewritten(data, cursor="x"), {}, "damaged"),
        (bytes, {"bounds": [(-5, 5)] * 2}, "other bounds"),
        (bytes, {"method": "cde"}, "other method"),
        (bytes, {"seed": 1}, "other seed"),
        (bytes, {"args": (2.0,)}, "other args"),
    ],
)
def test_an_unfit_checkpoint_is_refused_and_left_alone(spoil, options, message, tmp_path):
    path, usual = tmp_path / "c", {"bounds": BOUNDS, "max_evals": 40, "jit": False}
    mmjax.minimize(himmelblau, checkpoint=path, **usual)
    path.write_bytes(data := spoil(path.read_bytes()))
    with pytest.raises(mmjax.CheckpointError, match=message):
        mmjax.minimize(pytest.fail, checkpoint=path, **usual | options)
    assert path.read_bytes() == data and list(tmp_path.iterdir()) == [path]


@pytest.mark.oldest
def test_version_1_files_resume(tmp_path):
    path, fun = shutil.copy(DATA / "checkpoint-v1.npz", tmp_path), Failing()
    result = mmjax.minimize(fun, BOUNDS, max_evals=3000, checkpoint=path)
    assert HIMMELBLAU.matches(result.optima) and fun.calls == 3000 - 333
    search = mmjax.AskTell.load(DATA / "ask-tell-v1.npz")
    assert search.nfev == 100 and finish(search).fun < 1e-3


@pytest.mark.oldest
def test_version_2_files_resume_with_their_optima_batch_and_count(tmp_path):
    path, fun = shutil.copy(DATA / "checkpoint-v2.npz", tmp_path), Failing()
    result = mmjax.minimize(fun, BOUNDS, max_evals=3000, jit=False, checkpoint=path)
    assert HIMMELBLAU.matches(result.optima) and fun.calls == 3000 - 1777
    assert sorted(result.found_at) == [287, 308, 602, 602]

    path = shutil.copy(DATA / "finished-v2.npz", tmp_path)
    result = mmjax.minimize(himmelblau, BOUNDS, max_evals=3000, checkpoint=path)
    assert result.success and result.saturated and result.hits.tolist() == [18, 19, 15, 19]

    search, stored = mmjax.AskTell.load(DATA / "ask-tell-v2.npz"), np.load(DATA / "ask-tell-v2.npz")
    assert search.nfev == 1032 and HIMMELBLAU.matches(search.result().optima)
    search.save(tmp_path / "again")
    search = mmjax.AskTell.load(tmp_path / "again")
    search.tell(map(himmelblau, stored["pending.points"][stored["pending.mask"]]))
    assert search.nfev == 1037 and finish(search).nfev == 3000


def test_version_2_files_of_roots_and_of_other_methods_resume(tmp_path):
    result = mmjax.roots(
        lambda x: [x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7], BOUNDS, jit=False,
        jac=lambda x: [[2 * x[0], 1], [1, 2 * x[1]]],
        checkpoint=shutil.copy(DATA / "roots-v2.npz", tmp_path),
    )  # fmt: skip
    assert HIMMELBLAU.matches(result.optima, 1e-7) and result.saturated
    options, fun = {"method": "lmseda", "max_evals": 3000, "jit": False}, Failing()
    path = shutil.copy(DATA / "lmseda-v2.npz", tmp_path)
    assert mmjax.minimize(fun, BOUNDS, checkpoint=path, **options).nfev == fun.calls + 777


@pytest.mark.oldest
def test_version_3_files_resume_with_their_optima_batch_and_count(tmp_path):
    path, fun = shutil.copy(DATA / "checkpoint-v3.npz", tmp_path), Failing()
    result = mmjax.minimize(fun, BOUNDS, max_evals=3000, jit=False, checkpoint=path)
    assert HIMMELBLAU.matches(result.optima) and fun.calls == 3000 - 1777
    assert sorted(result.found_at) == [644, 660, 660, 694] and result.hits.min() >= 6

    search = mmjax.AskTell.load(DATA / "ask-tell-v3.npz")  # it sets `hop` and `cross`
    assert search.nfev == 1021 and search.result().hits.tolist() == [5, 6, 4, 4]
    assert len(search.ask()) == 30 and HIMMELBLAU.matches(finish(search).optima)

    options = {"method": "lmseda", "max_evals": 3000, "jit": False}
    path = shutil.copy(DATA / "lmseda-v3.npz", tmp_path)
    resumed = mmjax.minimize(fun := Failing(), BOUNDS, checkpoint=path, **options)
    assert resumed.nfev == fun.calls + 777


def test_version_3_files_of_roots_fits_and_constraints_resume(tmp_path):
    def resumed(solve, name, *problem, **options):
        return solve(*problem, jit=False, checkpoint=shutil.copy(DATA / name, tmp_path), **options)

    roots = resumed(mmjax.roots, "roots-v3.npz", np.tan, [(1, 11)])
    np.testing.assert_allclose(np.sort(roots.optima[:, 0]), np.pi * np.arange(1, 4), 1e-14)
    assert roots.found_at.tolist() == [391] * 3 and roots.saturated

    fit = resumed(mmjax.least_squares, "fit-v3.npz", pytest.fail, [(0, 2), (-2, 2)])
    then = pickle.loads((DATA / "result-v3.pickle").read_bytes())
    assert then.status is None and fit.remarks == (mmjax.Remark.ON_BOUND,)
    assert_same(fit, dataclasses.replace(then, status=mmjax.Status.PATIENCE, remarks=fit.remarks))
    assert fit.hits.tolist() == [120, 116] and fit.saturated and str(fit) == str(then)

    options = {
        "constraints": optimize.NonlinearConstraint(lambda x: x @ x, 2, 2),
        "max_evals": 3000,
    }
    corners = resumed(mmjax.minimize, "constrained-v3.npz", np.prod, [(-2, 2)] * 2, **options)
    np.testing.assert_allclose(np.sort(corners.optima, 0), [[-1, -1], [1, 1]], 1e-7)
    assert sorted(corners.found_at) == [356, 364] and corners.hits.min() > 25


def test_a_file_with_another_kind_of_searches_keeps_all_else(tmp_path):
    search, path = mmjax.AskTell(BOUNDS, max_evals=3000), tmp_path / "s"
    while search.nfev < 1000:
        search.tell(map(himmelblau, search.ask()))
    points = search.ask()
    search.save(path)
    path.write_bytes(rewritten(path.read_bytes(), searches=0))
    loaded = mmjax.AskTell.load(path)
    assert_same(loaded.result(), search.result())
    np.testing.assert_array_equal(loaded.ask(), points)
    assert HIMMELBLAU.matches(finish(loaded).optima)


def test_every_algorithms_stored_state_is_as_its_version_has_it(x64):
    """A failure here means that old checkpoints would not open: write a migration."""
    from layouts import layouts

    stored, now = {}, layouts()
    for file in sorted(DATA.glob("layouts-*.json")):
        stored |= json.loads(file.read_text())
    assert now.keys() == stored.keys()
    for name in stored:
        assert sorted(now[name].split()) == sorted(stored[name].split()), name
