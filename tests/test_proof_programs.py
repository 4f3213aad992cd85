"""A formula is recorded only if it is the function's. No real call helps the recorder here."""

import os
import re

import numpy as np
import pytest
from programs import AT, IDIOMS, WIDTH, compiled, program

import mmjax
from mmjax import Remark
from mmjax.proof import guards, intervals
from mmjax.proof.graph import Unfollowable
from mmjax.proof.intervals.tape import Tape
from mmjax.proof.recording.recorder import record
from mmjax.solve.proving import formula

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::SyntaxWarning")
POINTS = AT + WIDTH * np.array([0, 0.5, -1])
PEAK = 2 * np.exp(-np.square([0, 0.5, 1]))


def is_followed(function):
    np.testing.assert_allclose([*map(function, POINTS)], PEAK, 1e-6)
    try:
        outputs = record(lambda x: function(x[0]), np.array([(0.0, 1.0)])).outputs
    except Unfollowable:
        return False
    (low, defined), (high, maybe) = intervals.ends(
        Tape([*outputs, guards.defined(outputs)], 1)(intervals.between([POINTS], [POINTS]))
    )
    assert (low - 1e-6 < PEAK).all() and (high + 1e-6 > PEAK).all() and maybe.all()
    return defined.all() and (high - low < 1e-6).all()


@pytest.mark.parametrize("name", IDIOMS)
def test_an_idiom_is_followed_or_refused(name):
    is_followed(compiled(IDIOMS[name]))


@pytest.mark.seeds
def test_generated_programs():
    seeds = range(200 * int(os.environ.get("MMJAX_TEST_SEEDS", 1)))
    assert np.mean([is_followed(program(seed)[1]) for seed in seeds]) > 0.3


@pytest.mark.parametrize("seed", range(12))
def test_no_call_proves_a_list_without_the_needle(seed):
    _, peak = program(seed)
    roots = mmjax.roots(lambda x: (1 - peak(x)) * (x - 0.8), (0, 1), max_evals=300, prove=5000)
    assert len(roots.optima) == 3 or not roots.proved
    least = mmjax.minimize(lambda x: (x - 0.8) ** 2 - peak(x), (0, 1), max_evals=300, prove=5000)
    assert least.bound <= -1.84 and (least.fun < -1.8 or not least.proved)


@pytest.mark.parametrize("name", ["a domain error", "nan_to_num of a list", "match", "text"])
def test_the_message_names_the_line(name):
    peak = compiled(IDIOMS[name])
    result = mmjax.minimize(lambda x: x * x - peak(x), (0, 1), patience=1)
    assert Remark.NO_PROOF in result.remarks
    assert re.search(r"at line \d+ of program.py", result.message)


def test_no_symbol_stays_behind():
    class Log:
        points = []  # noqa: RUF012

    elsewhere = compiled("kept = []\ndef f(v): kept.append(v)")

    def function(x):
        Log.points.append(x)
        elsewhere(x)
        return x * x - 2

    assert mmjax.roots(function, (0, 2)).proved
    assert {*map(type, Log.points + elsewhere.__globals__["kept"])} == {np.float64}


@pytest.mark.parametrize(
    ("real", "recorded"),
    [
        (lambda x: x - 0.5 + (x == 1), lambda x: x - 0.5),
        (lambda x: x - 0.5, lambda x: x - 0.5 + 0 * np.sqrt(abs(x - 0.03) - 1e-4)),
        (lambda x: x - 0.5 + (0.9 < x < 0.99), lambda x: x - 0.5),
    ],
    ids=["on a face", "in a hole", "at the search's points"],
)
def test_the_second_guard_meets_a_formula_that_differs(real, recorded, monkeypatch):
    monkeypatch.setattr(formula, "record", lambda _, *rest: record(recorded, *rest))
    for call in mmjax.roots, mmjax.minimize:
        result = call(real, (0, 1), max_evals=300, prove=True)
        assert not result.proved and "other values" in result.message
