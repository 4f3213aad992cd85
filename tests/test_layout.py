"""Imports run one way, and importing changes nothing."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
LAYERS = [
    "mmjax.core", "mmjax.proof", "mmjax.niching", "mmjax.operators", "mmjax.local",
    "mmjax.problems", "mmjax.algorithms", "mmjax.drivers", "mmjax.statement", "mmjax.solve",
    "mmjax.families", "mmjax.continuation",
    "mmjax", "mmjax.bench", "benchmarks_",
]  # fmt: skip


def imports():
    files = [*ROOT.glob("mmjax/**/*.py"), *ROOT.glob("benchmarks_*/**/*.py")]
    modules = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for file in files
    }
    graph = {name: set() for name in modules}
    for name, file in modules.items():
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                parent = getattr(node, "module", None)
                for alias in node.names:
                    full = f"{parent}.{alias.name}" if parent else alias.name
                    graph[name] |= {full if full in modules else parent} & modules.keys()
    return graph


def test_imports_run_one_way():
    def layer(module):
        return LAYERS.index(max(filter(module.startswith, LAYERS), key=len))

    graph = imports()
    assert "mmjax.core.box" in graph["mmjax.drivers.driver"]
    assert [(a, b) for a in graph for b in graph[a] if layer(b) > layer(a)] == []
    packages = {(a.split(".")[0], b.split(".")[0]) for a in graph for b in graph[a]}
    assert [(a, b) for a, b in packages if b not in (a, "mmjax")] == []  # no suite uses another
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle


def test_importing_changes_no_setting_and_starts_no_backend():
    code = """
import jax
before = dict(jax.config.values)
import mmjax, benchmarks_applied.suite, benchmarks_cec2013.cli, benchmarks_cec2026.suite
assert before.items() <= jax.config.values.items()
jax.config.update("jax_num_cpu_devices", 3)
assert jax.device_count("cpu") == 3
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_first_answer_imports_no_slow_library():
    code = """
import sys, mmjax
assert mmjax.minimize(lambda x: (x * x - 2) ** 2, (-2, 2)).proved
assert not {"jax.extend", "matplotlib", "rich", "scipy", "typer"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], check=True)
