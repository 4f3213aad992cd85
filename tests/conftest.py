import os

# Tests are short, so compiling is most of their time. Subprocesses inherit this too.
os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the workers have a core each, and idle threads spin
os.environ["MPLBACKEND"] = "Agg"

import contextlib
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from mmjax.bench.command.main import main
from mmjax.core import versions
from mmjax.core.platform import accelerator_path
from mmjax.solve import solving

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--many-seeds", action="store_true", help="the statistical tests, on 20 seeds")


def pytest_configure(config):
    if config.option.many_seeds:
        os.environ.setdefault("MMJAX_TEST_SEEDS", "20")
        config.option.markexpr = "seeds"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`slow.txt` lists the tests that take five seconds or more, but for a few of each kind."""
    slow = set(Path(__file__).with_name("slow.txt").read_text().splitlines())
    for item in items:
        if f"{item.path.name}::{item.name}" in slow:
            item.add_marker("slow")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Compiled programs must not land in the user's home. The workers of one run share them."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["XDG_CACHE_HOME"] = str(base / "cache")
    os.environ.pop("MMJAX_CACHE", None)
    jax.config.update("jax_enable_compilation_cache", False)


@pytest.fixture(scope="module", autouse=True)
def bounded_memory():
    yield
    jax.clear_caches()


@pytest.fixture
def search_alone(monkeypatch):
    """For tests of the search, whose faults a bare call's proof would hide."""
    monkeypatch.setattr(solving, "_is_the_search_wanted", lambda goal, _: goal != "roots")


@pytest.fixture
def x64():
    with versions.x64():
        yield


@pytest.fixture(params=["cpu", "accelerator"])
def both_paths(request, x64):
    with accelerator_path() if request.param == "accelerator" else contextlib.nullcontext():
        yield


@pytest.fixture
def command(capsys):
    """Calls `mmjax-bench` in this process, and gives what it printed."""

    def call(*arguments):
        code, said = main(list(map(str, arguments))), capsys.readouterr()
        assert code == 0, said.err
        return said.out

    return call


_compiled = []


def _listen(event, *_, **__):
    if event.endswith("backend_compile_duration"):
        _compiled.append(event)


jax.monitoring.register_event_duration_secs_listener(_listen)


@pytest.fixture
def compilations():
    """A list that grows by one with each program that XLA compiles."""
    _compiled.clear()
    return _compiled
