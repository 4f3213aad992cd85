"""A researcher's own algorithms, from their file to a table and a diagram."""

import functools
import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import image

import mmjax
from benchmarks_cec2013 import problem
from mmjax import bench
from mmjax.bench.command.main import main
from mmjax.bench.source import code_digests
from mmjax.bench.variants import labelled, variants

DATA = Path(__file__).parent / "data"
MINE = """
import numpy as np
import mmjax
import my_parts

SAMPLES, SETTINGS, LOG, COUNTS, calls = 300, {"kept": 30}, [], {"runs": 0}, 0


class Mine(mmjax.PopulationAlgorithm):
    '''Each point takes a random step.'''

    step: float = mmjax.rate(0.01)

    def generation(self):
        return (mmjax.Stage(self.propose, self.accept),)

    def propose(self, population, task):
        noise = mmjax.operators.normal(task.key, population.points.shape)
        return population, population.points + self.step * my_parts.shrink(task) * noise, True

    def accept(self, population, children, task):
        return mmjax.niching.replace_nearest(population, children)[0]


def sampler(fun, bounds, max_evals, seed):
    global calls
    calls += 1
    LOG.append(seed)
    COUNTS["runs"] += 1
    points = np.random.default_rng(seed).uniform(*bounds.T, (SAMPLES, len(bounds)))
    return points[np.argsort(fun(points))[: SETTINGS["kept"]]]
"""
PARTS = "def shrink(task):\n    return 1 - task.progress\n"


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes the researcher's two files, with one edit, as if for a new process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def files(old="", new=""):
        assert old in MINE + PARTS
        for name, text in ("my_file", MINE), ("my_parts", PARTS):
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
            sys.modules.pop(name, None)

    files()
    return files


def test_three_commands_lead_to_a_table_and_a_diagram(write, command):
    names, part = ["my_file:Mine", "my_file.py:sampler", "cde"], ["--problems", "2,3", "--runs", 6]
    command("run", *names, "--label", "Our DE/1", "--label", "NumPy", *part, "--out", "results")
    assert sorted(path.name for path in Path("results").iterdir()) == ["NumPy", "Our_DE_1", "cde"]
    options = ["results", "--first", "Our DE/1", "--correction", "none", "--quoted", "none"]
    options += ["--measure", "peak_ratio,convergence_speed", "--accuracy", "1e-1,1e-5"]
    latex, panels = (
        command("compare", *options, "--format", "latex"),
        command("compare", *options, "--json"),
    )
    rows = [line.removesuffix(r" \\").split(" & ") for line in latex.splitlines() if " & " in line]
    assert latex.isascii() and r"\multicolumn{2}{c}{Our DE/1}" in rows[0]
    assert {len(row) for row in rows[1:]} == {8} and [rows[at][0] for at in (2, 7)] == [
        "1e-1",
        "1e-5",
    ]
    assert rows[7][1:3] == ["F2", r"\textbf{1.000} $\pm$ 0.000"]
    assert re.fullmatch(r"0\.\d+ \$\\pm\$ [\d.]+ \(\+\)", rows[7][4])
    assert rows[7][5] == r"50000 $\pm$ 0 (+)" and rows[-1][4:6] == ["2/0/0"] * 2
    *_, speeds = json.loads(panels)
    assert (speeds["measure"], speeds["accuracy"]) == ("convergence_speed", 1e-5)
    stored = json.loads(command("score", "results/cde", "--json"))
    assert speeds["means"][2] == pytest.approx([each["convergence_speed"][4] for each in stored])
    assert np.min(speeds["deviations"][2]) > 0
    assert len(command("compare", *options, "--format", "csv").splitlines()) == 1 + 2 * 2 * 3 * 2
    command("plot", "critical-difference", "results")
    assert image.imread("critical-difference.png").std() > 0


@pytest.mark.parametrize(
    "name, old, new",
    [
        ("Mine", "rate(0.01)", "rate(0.02)"),
        ("Mine", "points + self", "points - self"),
        ("Mine", "1 - task", "2 - task"),
        ("sampler", "= 300", "= 301"),
        ("sampler", '"kept": 30', '"kept": 31'),
        ("sampler", "np.argsort", "np.argmin"),
    ],
)
def test_an_edit_is_refused_and_the_old_runs_stay(write, name, old, new, capsys, monkeypatch):
    monkeypatch.setattr(mmjax.bench.batches.Batch, "compile", quick_runs)
    arguments = ["run", f"my_file:{name}", "--problems", "2", "--runs", "1", "--out", "results"]
    assert main(arguments) == 0
    before = {file: file.read_bytes() for file in Path("results").glob("*/*")}
    write(old, new)
    assert main(arguments) == 2
    assert ("step=0.01, not 0.02" if "rate" in old else "other code") in capsys.readouterr().err
    assert before == {file: file.read_bytes() for file in Path("results").glob("*/*")}
    write("Each point takes a random step.'''", "Other words.'''  # and a comment\n")
    assert main(arguments) == 0


def quick_runs(batch):
    return lambda _: [[bench.Run(np.array([[0.1]]), np.zeros(1), np.ones(1), 1)]]


def test_logs_and_counters_are_no_edit(write):
    (solver,) = variants([(None, "my_file:sampler")], {}, {})
    before = solver.code
    bench.experiment("cec2013", solver.solver, 2, runs=2, out="results")
    assert solver.code == before and sys.modules["my_file"].calls == 2
    bench.experiment("cec2013", solver.solver, 2, runs=2, out="results")
    assert sys.modules["my_file"].calls == 2


@pytest.mark.parametrize(
    "before, inside",
    [
        ("", "from my_parts import K"),
        ("import my_parts\ndef use(module): return getattr(module, 'K')", "K = use(my_parts)"),
        ("from my_parts import SETTINGS", "K = SETTINGS.k"),
        ("from my_parts import lifted", "K = lifted(1)"),
        ("from my_parts import NORMAL", "K = NORMAL.mean()"),
    ],
)
def test_an_edit_is_seen_however_the_solver_reaches_it(write, before, inside):
    parts = "import types, numpy, scipy.stats\nK = @\nSETTINGS = types.SimpleNamespace(k=@)\n"
    parts += "lifted = numpy.vectorize(lambda x: @ * x)\nNORMAL = scipy.stats.norm(@)"
    digests = []
    for value in "112":
        write()
        Path("my_parts.py").write_text(parts.replace("@", value))
        Path("my_file.py").write_text(f"{before}\ndef solver(*_):\n    {inside}\n    return K")
        digests.append(variants([(None, "my_file:solver")], {}, {})[0].code)
    assert digests[0] == digests[1] != digests[2]


def test_a_constant_that_changes_in_one_process_is_compiled_anew(write):
    write("1 - task.progress", "FACTOR\nFACTOR = 1")
    (first,) = bench.experiment("cec2013", "my_file:Mine", 2, runs=1)
    sys.modules["my_parts"].FACTOR = 0
    (second,) = bench.experiment("cec2013", "my_file:Mine", 2, runs=1)
    assert first.mean("peak_ratio") == 1 > second.mean("peak_ratio")


def test_closures_partials_and_objects_count_as_code():
    def made(rate, weights=np.ones(2)):
        return lambda *_: rate * weights

    class Solver:
        def __init__(self, rate):
            self.rate, self.calls = rate, 0

        def __call__(self, *_):
            self.calls += 1
            return self.rate

    for make in (
        made,
        Solver,
        lambda r: functools.partial(made, rate=r),
        lambda r: made(1, r * np.ones(2)),
    ):
        used = make(0.5)
        used()
        assert code_digests(used) == code_digests(make(0.5)) != code_digests(make(0.6))


def test_an_instance_keeps_what_it_was_given_and_the_protocol_does_the_rest():
    usual, case = mmjax.CDE().population, bench.find_suite("cec2013").case(bench.Key(7))
    given = {"a": mmjax.CDE(scale=0.3), "b": mmjax.CDE(population=usual).replace(scale=0.3)}
    built = [each.build(case) for each in variants(labelled(given), {}, {})]
    assert [(each.population, each.scale) for each in built] == [(300, 0.3), (usual, 0.3)]
    swept = variants(labelled(given), {"scale": [0.1, 0.2]}, {})
    assert [each.label for each in swept][1:3] == ["a_scale=0.2", "b_scale=0.1"]


@pytest.mark.parametrize("suite, problems", [("cec2013", 4), ("applied", "valley")])
def test_a_plain_solver_is_counted_and_held_to_the_budget(suite, problems, tmp_path):
    case, seen, seeds = bench.find_suite(suite).case(bench.Key(problems)), [], []

    def greedy(fun, bounds, max_evals, seed):
        np.random.seed(seed)
        seeds.append(seed)
        seen[:] = [fun(bounds[:, 1] + 1), fun(list(case.optima[0]))]
        seen.extend(fun(np.tile(case.optima[1], (max_evals + 5, 1))))
        return [case.optima[2], case.optima[0], bounds[:, 1] + 1]

    with pytest.warns(UserWarning, match="past its budget|not in the box") as said:
        (score,) = bench.experiment(suite, {"NumPy": greedy}, problems, runs=2, out=tmp_path)
    assert len(said) == 2 and len(set(seeds)) == 2
    assert np.isfinite(seen).sum() == case.max_evals - 1 and seen[0] == seen[-1] == np.inf
    assert seen[1] == pytest.approx(-problem(4).optimum_value if problems == 4 else 0, abs=1e-9)
    main_measure = next(iter(score.per_run))
    assert score.algorithm == "NumPy" and score.mean(main_measure) == 2 / len(case.optima)
    (record,) = json.loads((tmp_path / "NumPy" / "manifest.json").read_text())["problems"].values()
    assert record.get("found_at", [[2, 50_000]])[0] == [2, 50_000]
    assert np.all(np.equal(record.get("evaluations", record.get("most_evaluations")), 50_000))


def endless(fun, bounds, max_evals, seed):
    while True:
        try:
            fun(np.zeros((max_evals, 1)))
        except Exception:
            continue


@pytest.mark.parametrize(
    "algorithms, cause",
    [
        (endless, "must stop by itself"),
        (lambda fun, bounds, max_evals, seed: None, r"must return its points as an \(n, 1\)"),
        (lambda fun, bounds, max_evals, seed: fun(np.zeros((3, 2))), "rows of 1 coordinates"),
        (lambda fun, bounds: [], r"solver\(fun, bounds, max_evals, seed\)"),
        ([mmjax.CDE(scale=0.1), mmjax.CDE(scale=0.2)], "give them labels"),
        ({"a/b": "cde", "A b": "sde"}, "give them labels"),
        ({3: "cde"}, "a label must be a name"),
        ("json:nothing", "has no 'nothing'"),
    ],
)
def test_a_bad_algorithm_is_told_why(algorithms, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        bench.experiment("cec2013", algorithms, 2, runs=1)


def test_an_error_in_ones_own_code_is_given_its_line(write, capsys):
    write("(SAMPLES, len(bounds))", "(SAMPLES, -1)")
    assert main(["run", "my_file:sampler", "--problems", "2", "--runs", "1"]) == 2
    assert re.search(r"my_file.py, line 3\d\)", capsys.readouterr().err)


def test_a_folder_with_only_the_mean_speed_is_compared_without_a_test(command, tmp_path):
    (stored,) = (DATA / "results-v1").iterdir()
    for name in "a", "b":
        shutil.copytree(stored, tmp_path / name)
    result = json.loads(command("compare", tmp_path, "--measure", "convergence_speed", "--json"))
    records = json.loads((stored / "manifest.json").read_text())["problems"].values()
    assert result["means"][0] == [record["convergence_speed"][3] for record in records]
    assert np.all(np.equal(result["p_values"], 1))
