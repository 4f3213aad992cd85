"""CEC 2026: its values, its measures, and its files as people save them."""

import csv
import json
import shutil
import zipfile
from pathlib import Path

import jax
import numpy as np
import pytest

from benchmarks_cec2026 import evaluate, measure, problem
from mmjax import bench
from mmjax.core import versions

NAME = "pid01 pin01 dim2.csv"
SMALL = ["run", "cde", "--suite", "cec2026", "--dims", 2, "--set", "population=20"]


@pytest.mark.oldest
@pytest.mark.parametrize("dim", [2, 5, 10, 20])
def test_values_agree_with_a_real_entry_and_an_independent_port(dim, x64):
    """`official` rows are from the files of Chauhan's S-CARD-CMSA, made by the organisers' code."""
    text = (Path(__file__).parent / "data" / "cec2026-values.csv").read_text()
    rows = [row for row in csv.DictReader(text.splitlines()) if int(row["dim"]) == dim]
    ours = [
        problem(int(row["problem"]), int(row["instance"]), dim)(np.array(row["x"].split(), float))
        for row in rows
    ]
    assert len(rows) == 128
    np.testing.assert_allclose(ours, [float(row["value"]) for row in rows], 1e-10)


@pytest.mark.parametrize("number", [2, 15])
def test_a_problem_is_a_plain_jax_function(number):
    task, other = problem(number, 8, 5), problem(4, 1, 5)
    points = np.random.default_rng(0).uniform(-5, 5, (300, 5))
    single = task(points)
    assert single.dtype == np.float32
    with versions.x64():
        values = task(points)
        np.testing.assert_allclose(single, values, 1e-3, 1e-2)
        np.testing.assert_allclose(jax.vmap(task)(points[:7]), values[:7], 1e-12)
        np.testing.assert_allclose(task(task.optima), task.optimum_value, 1e-13)
        both = jax.tree.map(lambda *rows: np.stack(rows), task.constants, other.constants)
        mapped = jax.vmap(evaluate, (None, 0))(points[0], both)
        np.testing.assert_allclose(mapped, [values[0], other(points[0])], 1e-12)
        if number == 2:
            steps = 1e-6 * np.eye(5)
            slopes = (task(points[0] + steps) - task(points[0] - steps)) / 2e-6
            np.testing.assert_allclose(jax.grad(task)(points[0]), slopes, 1e-5)


@pytest.mark.parametrize("given", [(17, 1, 2), (1, 0, 2), (1, 1, 3), (1.5, 1, 2), ("1", 1, 2)])
def test_an_unknown_problem_is_refused(given):
    with pytest.raises(ValueError, match="choose from"):
        problem(*given)


def test_the_measures_follow_the_rules(x64):
    task = problem(9, 3, 2)
    points = np.vstack([task.optima[:3], task.optima[0] + 1e-3, task.optima[3] + 1e-3, [5, 5]])
    error = float(task(points[4])) - task.optimum_value
    assert 1e-5 < error < 1
    ratio = (3 - np.log10(error) / 5) / 10
    precision = ratio * 10 / 6
    f1 = 2 * ratio * precision / (ratio + precision)
    np.testing.assert_allclose(measure(task, points), [ratio, f1, (ratio + f1) / 2])
    assert measure(task, []) == (0, 0, 0)
    with pytest.raises(ValueError, match="finite"):
        measure(task, [[0, np.nan]])


def clean():
    """Three of twenty optima, and a point far from any."""
    rows = [*problem(1, 1, 2).optima[:3].tolist(), [5.0, -5.0]]
    return "".join(f"{x!r},{y!r},-50.8\n" for x, y in rows)


def numbered(text):
    return "".join(f"{index},{line}\n" for index, line in enumerate(text.splitlines()))


def laid_out(header, row):
    """The file under `header`, each line's three cells placed as `row` says."""
    return lambda text: "\n".join(
        [header, *(row.format(*line.split(",")) for line in text.split())]
    ).encode()


SAVED = {
    "clean": lambda text: text.encode(),
    "bom and header": lambda text: ("x1,x2,f(x)\n" + text).encode("utf-8-sig"),
    "utf-16 tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "sep line": lambda text: ("sep=;\r\nX;Y;F\r\n" + text.replace(",", ";")).encode(),
    "quoted commas": lambda text: "\n".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(",")) for line in text.split()
    ).encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\r\n,,\r\n \r\n")).encode(),
    "trailing commas": lambda text: text.replace("\n", ", \n").encode(),
    "spaces": lambda text: ("# x y f\n  " + text.replace(",", "   ")).encode(),
    "exponents": lambda text: text.replace("-50.8", "-5.08E+01").rstrip().encode(),
    "pandas": lambda text: ("0,1,2\n" + text).encode(),
    "pandas with its index": lambda text: (",0,1,2\n" + numbered(text)).encode(),
    "R": lambda text: ('"","V1","V2","V3"\n' + numbered(text)).encode(),
    "title": laid_out("Results of run 1\n\nx1,x2,f", "{},{},{}"),
    "title alone": laid_out("2026-03-01: our entry", "{},{},{}"),
    "title with numbers": laid_out("Our own entry\nproblem 1 pin 1 dim 2\nx y f", "{} {} {}"),
    "padded preamble": laid_out('"Entry; final",,\nseed,42,\nday,1,May\n,,\nx,y,f', "{},{},{}"),
    "two headers": laid_out("position,,objective\nx1,x2,f", "{},{},{}"),
    "units": laid_out("x1;x2;f\n[m];1/s;none", "{};{};{}"),
    "value first": laid_out("value,x1,x2", "{2},{0},{1}"),
    "value first, free names": laid_out("Fitness (J),width,height\nJ,m,m", "{2},{0},{1}"),
    "value first, in a comment": laid_out("# y x_0 x_1", "{2} {0} {1}"),
    "value first, over two rows": laid_out("result,position,\n,x1,x2", "{2},{0},{1}"),
    "axes swapped": laid_out("X2 [m],f(x),X1 [m]", "{1},{2},{0}"),
    "letters swapped": laid_out("y,x,z", "{1},{0},{2}"),
    "notes": laid_out("x1,x2,value,notes", '{},{},{},"good; see 1, 2\nand 3"'),
    "empty notes": laid_out("a,b,c,Notes", "{},{},{},"),
    "words between": laid_out("a,who,b,why,c,how", "{},me,{},because,{},none"),
    "thousands": laid_out("x1;x2;f", "{};{};-1.250,8"),
    "fenced": lambda text: f"```csv\n{text}```".encode(),
    "a comment on the value": laid_out("# loss last generation", "{},{},{}"),
    "a title on the value": laid_out("Value of points", "{} {} {}"),
    "counters": laid_out("id,x1,x2,f,spent", "7,{},{},{},1000"),
    "pandas with a named index": laid_out("Unnamed: 0,0,1,2", "7,{},{},{}"),
}


def scored(path, warnings=None):
    return bench.score("cec2026", path, ([] if warnings is None else warnings).append)


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(form, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / NAME).write_bytes(SAVED[form](clean()))
    with zipfile.ZipFile(tmp_path / "entry.zip", "w") as archive:
        archive.writestr("mine/PID1_PIN01_Dim2.CSV", SAVED[form](clean()))
        archive.writestr("mine/submission_log.csv", "not a run")
    for path in "mine", "entry.zip":
        (ours,) = scored(tmp_path / path)
        assert (ours.algorithm, ours.problem, ours.dim) == ("mine", 1, 2)
        assert (ours.mean("robust_peak_ratio"), ours.mean("f1")) == pytest.approx((3 / 20, 6 / 24))


def test_a_line_that_may_be_a_point_or_pandas_header_is_warned_of(tmp_path):
    for form, count in ("pandas", 1), ("pandas with its index", 0):
        (tmp_path / NAME).write_bytes(SAVED[form](clean()))
        scored(tmp_path, said := [])
        assert sum("line 1: 0,1,2 is taken for pandas' header" in each for each in said) == count


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,2,3,4", "4 columns, but the problem has 2"),
        ("1,2", "2 columns"),
        ("NaN,nan,NaN", "NaN"),
        ("1,2,nan", "NaN"),
        ("#N/A,#N/A,#N/A", "NaN"),
        ("1,,3", "'' is not a number"),
        ("1,two,3", "'two' is not a number"),
        ("1,5.1,3", "outside the box"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(line, message, first, tmp_path):
    (tmp_path / NAME).write_text(f"\n{line}\n{clean()}" if first else f"{clean()}\n{line}")
    with pytest.raises(bench.ResultError, match=f"{NAME}, line {2 if first else 6}: .*{message}"):
        scored(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x1,x2,x3,f\n1,2,3,4", "line 2: 4 columns"),
        ("x,y,z,value\n1,2,3,4", "line 2: 4 columns"),
        ("a,b,c,d\n1,2,3,4", "line 2: 4 columns.*name them x1 to x2 and value"),
        ("x1,f,notes\n1,2,good", "line 2: 'good' is not a number"),
        ("x1,x2,f\n1,2,3,4", "line 2: 4 columns"),
        ("f,x1,x2,notes\n1,2,3\n1,2", "line 3: 2 columns"),
        ("f,x1,x2\n1,2,3\nnan,2,3", "line 3: .*NaN"),
        ("Title\nx1,x2,f\n1,two,3\n1,2,3", "line 3: 'two'"),
        ("Title\nx1,x2,f\n1.5m,2m,3J\n1,2,3", "line 3: '1.5m'"),
        ("f,x1,x2,notes\n,1,2,best\n3,1,2", "line 2: '' is not a number"),
        ("best,1,2,3\n1,2,3", "line 1: 4 columns"),
        ("1,2\nx1,x2,f\n1,2,3", "line 1: 2 columns"),
        ("1,2,3\nf,x1,x2\n3,1,2", "line 2: 'f'"),
        ('x1,x2,f,notes\n1,2,3,"open\n1,2,3,"shut"', "line 2: a quote is not closed"),
        ("np.float64(1.0),np.float64(2.0),np.float64(3.0)", "line 1: .* is not a number"),
        ("Traceback\nKilled", "line 1: there is text, but no result line"),
    ],
)
def test_a_header_hides_no_fault(text, message, tmp_path):
    (tmp_path / NAME).write_text(text)
    with pytest.raises(bench.ResultError, match=f"{NAME}, {message}"):
        scored(tmp_path)


def test_a_title_and_a_header_alone_are_a_run_that_found_nothing(tmp_path):
    (tmp_path / NAME).write_text("Run 1\nvalue,x1,x2,notes\nJ,m,m\n")
    (ours,) = scored(tmp_path, warnings := [])
    assert ours.mean("f1") == 0 and any("is empty" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("pid17 pin01 dim2", "problem 17"),
        ("pid01 pin01 dim3", "dimension 3"),
        ("pid1pin1dim2", "same run"),
    ],
)
def test_a_name_that_fits_no_other_run_is_refused(name, message, tmp_path):
    for each in NAME, f"{name}.csv":
        (tmp_path / each).write_text(clean())
    with pytest.raises(bench.ResultError, match=message):
        scored(tmp_path)


def test_missing_runs_are_named_and_folders_of_dimensions_are_one_entry(tmp_path):
    for name in f"D2/{NAME}", "D2/pid01 pin03 dim2.csv", "D5/pid02 pin01 dim5.csv":
        (tmp_path / "all" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "all" / name).touch()
    scores = scored(tmp_path / "all", warnings := [])
    assert [(each.algorithm, each.runs) for each in scores] == [("all", 2), ("all", 1)]
    assert scores[0].missing_instances == (2, *range(4, 16))
    for words in (
        "no runs of problem(s) 3-16",
        "no runs in dimension(s) 10, 20",
        "no runs of problem(s) 1 in dimension 5",
        "lacks instance(s) 2, 4-15 of F1 D2",
    ):
        assert any(words in warning for warning in warnings)


def files(out):
    return {file.name: file.read_bytes() for file in out.glob("cde/*.csv")}


@pytest.mark.oldest
def test_an_experiment_compiles_once_and_grows_to_the_same_files(command, tmp_path, compilations):
    whole, grown = tmp_path / "whole", tmp_path / "grown"
    command(*SMALL, "--problems", 1, "--instances", "1,2", "--out", grown)
    compilations.clear()
    choice = "--problems", "1,15", "--instances", "1-3"
    ran = json.loads(command(*SMALL, *choice, "--out", whole, "--json"))
    assert not compilations
    assert len(set(files(whole).values())) == 6 and "pid15 pin03 dim2.csv" in files(whole)

    cut = grown / "cde" / NAME
    cut.write_bytes(cut.read_bytes().replace(b".", b".0", 1))
    command(*SMALL, *choice, "--out", grown)
    assert files(grown) == files(whole)

    (whole / "cde" / "manifest.json").unlink()
    read = json.loads(command("score", whole, "--suite", "cec2026", "--json"))
    for ours, theirs in zip(ran, read, strict=True):
        del ours["seconds"], ours["compile_seconds"]
        assert ours.items() <= theirs.items() and ours["runs"] == 3
    table = np.loadtxt(whole / "cde" / "pid15 pin03 dim2.csv", delimiter=",")
    with versions.x64():
        np.testing.assert_allclose(problem(15, 3, 2)(table[:, :2]), table[:, 2], 1e-10)


def test_the_best_entry_is_quoted_on_the_instances_that_all_ran(command, tmp_path):
    for name in NAME, "pid01 pin02 dim2.csv", "pid01 pin04 dim2.csv":
        (tmp_path / "a").mkdir(exist_ok=True)
        (tmp_path / "a" / name).write_text(clean())
    shutil.copytree(tmp_path / "a", tmp_path / "b", ignore=shutil.ignore_patterns("*pin0[24]*"))
    result = json.loads(command("compare", tmp_path, "--suite", "cec2026", "--json"))
    assert result["problems"] == [[1, 2]] and result["means"] == [[0.15], [0.15]]
    assert result["quoted"] == {"S-CARD-CMSA": [1.0]} and len(result["p_values"]) == 1
