"""`mmjax-bench`, in this process and as processes of its own."""

import csv
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from matplotlib import image

from benchmarks_cec2013 import problem
from benchmarks_cec2013.speed import peers
from mmjax.bench import Run, experiments
from mmjax.bench.command import plots
from mmjax.bench.command.main import main
from mmjax.bench.registry import find_suite
from mmjax.bench.results.folders import ResultFolder
from mmjax.bench.suite import Outcome

COMMAND = [sys.executable, "-m", "benchmarks_cec2013"]
SMALL = ["run", "cde", "--problems", "2,4", "--runs", "3", "--set", "population=20"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    assert main([*SMALL, "--out", str(out)]) == 0
    return out


def points(out):
    files = {file.name: file.read_bytes() for file in Path(out, "cde").glob("*.dat")}
    assert len(files) == 6
    return files


@pytest.mark.oldest
def test_run_prints_our_figures_beside_the_papers(command):
    lines = command("run", "LMSEDA", "--problems", "2,4", "--runs", "3").splitlines()
    assert lines[1].split()[:6] == ["1e-1", "1e-2", "1e-3", "1e-4", "1e-5", "paper"]
    assert lines[3].split()[:7] == ["F4", *["1.000"] * 6]
    assert "lamsaco" in command("list")


def test_run_and_score_agree(command, folder):
    ran = json.loads(command(*SMALL, "--out", folder, "--json"))
    scored = json.loads(command("score", folder, "--json"))
    assert [(r["algorithm"], r["problem"], r["runs"]) for r in ran] == [
        ("cde", 2, 3),
        ("cde", 4, 3),
    ]
    for ours, read in zip(ran, scored, strict=True):
        assert ours.pop("seconds") >= ours.pop("compile_seconds") >= 0
        assert ours.items() <= read.items() and len(ours["peak_ratio"]) == 5
    assert "share of runs that found each optimum" in command("score", folder)


def test_a_sweep_is_saved_compared_and_drawn(command, tmp_path):
    command(*SMALL, "--set", "scale=0,0.5", "--out", tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cde_scale=0", "cde_scale=0.5"]
    result = json.loads(command("compare", *sorted(tmp_path.iterdir()), "--json"))
    assert result["mean_ranks"] == [2, 1]
    assert r"cde\_scale=0.5" in command("compare", tmp_path, "--format", "latex")
    for figure in (
        ["curves", tmp_path],
        ["heatmap", tmp_path],
        ["decision"],
        ["population", "cde"],
        ["landscape", "cde", "--problems", "2,4"],
    ):
        command("plot", *figure, "--out", tmp_path / "figure.png")
        assert image.imread(tmp_path / "figure.png").std() > 0.05


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run simplex", "choose from prospector, mceda"),
        ("run lmseda --problems 19-21", "choose from 1 to 20"),
        ("run lmseda --set sigma=1", "choose from population, niche_size"),
        ("run lmseda --set population=5", "at least 10"),
        ("run lmseda --set population", "KEY=VALUE"),
        ("run lmseda --runs 0", "runs must be"),
        ("run lmseda --accuracy 0.5", "choose from 1e-1"),
        ("run lmseda --processes 2", "go together"),
        ("run lmseda --coordinator localhost --processes 1 --process-id 0", "HOST:PORT"),
        ("run lmseda --coordinator localhost:x --processes 1 --process-id 0", "HOST:PORT"),
        ("run lmseda --suite bbob", "choose from applied, cec2013, cec2026"),
        ("run lmseda --dims 2", "no choice of dimensions"),
        ("run lmseda --suite cec2026 --dims 3", "choose from 2, 5, 10, 20"),
        ("run lmseda --suite cec2026 --instances 0-3", "choose from 1 to 15"),
        ("run lmseda --suite cec2026 --accuracy 1e-4", "no choice of --accuracy"),
        ("run lmseda --suite applied --problems 1", "choose from puma, ur5"),
        ("run simplex --suite applied", "scipy_lbfgsb"),
        ("run scipy_lbfgsb --suite applied --set a=1", "takes no settings"),
        ("run scipy_least_squares --suite applied --problems pca", "suits none"),
        ("run lmseda --fast", "--fast"),
        ("score nowhere", "does not exist"),
        ("speed warp", "choose from evaluator"),
    ],
)
def test_bad_input_gets_one_line(arguments, message, capsys):
    assert main(arguments.split()) == 2
    said = capsys.readouterr()
    assert said.out == "" and said.err.count("\n") == 1 and message in said.err


@pytest.mark.parametrize("other", [["--seed", "1"], ["--runs", "4"], ["--set", "scale=0.4"]])
def test_a_folder_of_other_settings_is_refused(folder, other, capsys):
    before = points(folder)
    assert main([*SMALL, *other, "--out", str(folder)]) == 2
    assert "was made with other" in capsys.readouterr().err and points(folder) == before


def test_a_command_keeps_what_another_saved_meanwhile(command, folder, tmp_path, monkeypatch):
    def after_another(batches):
        monkeypatch.undo()
        command(*SMALL, "--problems", 2, "--out", tmp_path)
        return experiments.compiled_ahead(batches)

    monkeypatch.setattr(experiments, "compiled_ahead", after_another)
    command(*SMALL, "--problems", 4, "--out", tmp_path)
    manifest = json.loads((tmp_path / "cde" / "manifest.json").read_text())
    assert manifest["problems"].keys() == {"2", "4"} and points(tmp_path) == points(folder)


def test_writers_at_the_same_moment_take_turns(tmp_path, monkeypatch):
    suite = find_suite("cec2013")
    cases = {key: suite.case(key) for key in suite.keys(range(1, 11))}
    together = threading.Barrier(len(cases))

    def write(key):
        own = ResultFolder(tmp_path, suite, {"runs": 1}, "a", {})
        run = Run(cases[key].box.mean(1)[None], np.zeros(1), np.ones(1))
        together.wait(60)
        own.create()
        own.save({key: Outcome({1: run}, {"seconds": 1, "compile_seconds": 0})}, cases)

    monkeypatch.setattr(type(suite), "shapes", lambda *_: ())  # these records have no curves
    with ThreadPoolExecutor(len(cases)) as pool:
        list(pool.map(write, cases))
    assert len(json.loads((tmp_path / "manifest.json").read_text())["problems"]) == 10
    assert len(list(tmp_path.iterdir())) == 11


def test_of_two_experiments_that_open_one_new_folder_the_second_is_refused(tmp_path):
    first, second = (
        ResultFolder(tmp_path, find_suite("cec2013"), {"runs": 1, "seed": seed}, "a", {})
        for seed in (0, 1)
    )
    first.create()
    with pytest.raises(ValueError, match="was made with other seed"):
        second.create()
    assert json.loads((tmp_path / "manifest.json").read_text())["seed"] == 0


@pytest.mark.parametrize("kept", [0, 1, 1.5])
def test_a_file_that_lost_lines_is_named_and_made_again(command, folder, kept, tmp_path, capsys):
    out = shutil.copytree(folder, tmp_path / "out")
    file = out / "cde" / "problem004run002.dat"
    data = file.read_bytes()
    file.write_bytes(data[: int(kept * (data.index(b"\n") + 1))])
    main(["score", str(out)])
    said = capsys.readouterr().err
    assert "run(s) 2: not the points we wrote" in said or "run002.dat, line 2" in said
    command(*SMALL, "--out", out)
    assert points(out) == points(folder)


def test_csv_has_a_row_of_numbers_per_problem(command, folder):
    rows = list(csv.DictReader(command("score", folder, "--format", "csv").splitlines()))
    records = json.loads(command("score", folder, "--json"))
    for name in "peak_ratio", "static_f1", "convergence_speed":
        wanted = [record[name][3] for record in records]
        assert [float(row[name]) for row in rows] == pytest.approx(wanted, rel=1e-5)


@pytest.mark.oldest
def test_a_version_1_folder_resumes_and_names_its_maker(capsys, tmp_path):
    out = shutil.copytree(Path(__file__).parent / "data" / "results-v1", tmp_path / "out")
    assert main(["run", "prospector", "--problems=4", "--runs=2", "--json", f"--out={out}"]) == 0
    said = capsys.readouterr()
    (record,) = json.loads(said.out)
    assert "has runs by mmjax 0.1.0" in said.err
    stored = json.loads((out / "prospector" / "manifest.json").read_text())["problems"]["4"]
    assert record["seconds"] == stored["seconds"] and record["peak_ratio"] == [1] * 5


def test_a_killed_experiment_goes_on_to_the_same_points(command, folder, tmp_path):
    with subprocess.Popen([*COMMAND, *SMALL, "--out", tmp_path]) as process:
        while process.poll() is None and not list(tmp_path.rglob("*.dat")):
            time.sleep(0.001)
        process.kill()
    assert 0 < len(list(tmp_path.rglob("*.dat"))) < 6
    command(*SMALL, "--out", tmp_path)
    assert points(tmp_path) == points(folder) and len(list((tmp_path / "cde").iterdir())) == 7


@pytest.mark.oldest
def test_several_devices_give_the_same_runs(folder, tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([*COMMAND, *SMALL, "--out", tmp_path], env=environment, check=True)
    assert "2 x cpu" in (tmp_path / "cde" / "manifest.json").read_text()
    assert points(tmp_path) == points(folder)


def test_instances_on_several_devices_give_the_same_runs(command, tmp_path):
    arguments = ["run", "cde", "--suite", "cec2026", "--problems", "7", "--dims", "2"]
    arguments += ["--instances", "1-3", "--set", "population=20", "--out"]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([*COMMAND, *arguments, tmp_path / "two"], env=environment, check=True)
    command(*arguments, tmp_path / "one")
    one, two = ({f.name: f.read_bytes() for f in out.glob("*/*.csv")} for out in tmp_path.iterdir())
    assert len(one) == 3 and one == two


def coordinator():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return ["--coordinator", f"127.0.0.1:{probe.getsockname()[1]}"]


def direct():
    return {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}


@pytest.mark.oldest
def test_sigterm_ends_a_process_that_has_a_coordinator(tmp_path):
    hosts = [*coordinator(), "--processes", "1", "--process-id", "0"]
    with subprocess.Popen([*COMMAND, "run", "cde", *hosts, "--out", tmp_path], env=direct()) as job:
        try:
            while job.poll() is None and not list(tmp_path.rglob("manifest.json")):
                time.sleep(0.01)
            job.terminate()
            assert job.wait(20) == -signal.SIGTERM
        finally:
            job.kill()


@pytest.mark.oldest
def test_a_cut_file_in_the_cache_is_made_again(tmp_path):
    def run():
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
        done = subprocess.run([*COMMAND, *SMALL, "--json"], env=environment, capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        return [record["static_f1"] for record in json.loads(done.stdout)]

    before = run()
    largest = max(tmp_path.glob("mmjax/*-cache"), key=lambda file: file.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:100])
    assert run() == before and largest.stat().st_size > 1000


def test_two_processes_give_the_same_runs(folder, tmp_path):
    hosts = [*coordinator(), "--processes", "2"]
    each = [*COMMAND, *SMALL, *hosts, "--json", "--out", tmp_path, "--process-id"]
    processes = [subprocess.Popen([*each, i], stdout=subprocess.PIPE, env=direct()) for i in "01"]
    try:
        first, second = (process.communicate(timeout=300)[0] for process in processes)
    finally:
        for process in processes:
            process.kill()
    assert len(json.loads(first)) == 2 and not second.strip()
    assert points(tmp_path) == points(folder)


def test_the_speed_benchmarks_report_their_peers(command, monkeypatch):
    monkeypatch.setattr(peers, "problem", lambda _: problem(12))  # so that one program will do
    text = command("speed", "peers", "--budget", "0.002", "--format", "csv")
    table = list(csv.DictReader(text.splitlines()))
    ours, *others = table[:4]
    assert [row[""][4:] for row in others] == ["scipy shgo", "cma restarts", "pynmmso"]
    assert (ours["ratio"], ours["evaluations"]) == ("1", "401")
    spent = [int(row["evaluations"].replace(",", "")) for row in others]
    assert spent[0] > 16 and spent[1] == 401 and 401 <= spent[2] < 600
    assert all(row["optima at 1e-4"].endswith(" of 8") for row in (ours, *others))


@pytest.mark.parametrize("name", peers.PEERS)
def test_each_peer_finds_most_of_himmelblaus_maxima(name):
    task = problem(4)
    found = np.reshape(peers.PEERS[name](peers.Counted(task, 8000)), (-1, 2))
    assert sum(np.linalg.norm(found[:, None] - task.optima, axis=2).min(0) < 0.01) >= 3


def test_quoted_rivals_are_marked_and_get_no_test(command, folder, tmp_path, monkeypatch):
    text = command("compare", folder, folder, "--quoted", "mommop,GaMeDE", "--format", "csv")
    rows = {row[""]: row for row in csv.DictReader(text.splitlines())}
    assert list(rows["F4"])[-4:] == ["p", "test", "MOMMOP (quoted)", "GaMeDE (quoted)"]
    assert [row["MOMMOP (quoted)"] for row in rows.values()] == ["1.000"] * 3 + ["", ""]
    assert "quoted" not in command("compare", folder, folder, "--format", "csv")
    alone = json.loads(command("compare", folder, "--json"))
    assert alone["algorithms"] == ["cde"] and alone["p_values"] == []
    assert alone["quoted"]["HillVallEA19"] == [1, 1]
    drawn = []
    monkeypatch.setattr(plots, "_save", lambda figure, _: drawn.append(figure))
    command("plot", "heatmap", folder, "--quoted", "MOMMOP")
    labels = {label.get_text() for label in drawn[0].axes[0].get_yticklabels()}
    assert labels == {"cde", "MOMMOP (quoted)"}
