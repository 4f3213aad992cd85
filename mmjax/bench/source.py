"""A user's own algorithm as code: importing it by name, and telling whether it has been edited."""

import contextlib
import dis
import functools
import importlib.util
import itertools
import operator
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

from mmjax.drivers.digest import full_digest

_MUTATORS = {"append", "add", "extend", "update", "setdefault", "insert", "pop", "clear", "write"}
_LOADS = "LOAD_GLOBAL", "LOAD_DEREF", "LOAD_NAME", "LOAD_ATTR", "LOAD_METHOD"


def imported(text: str) -> Any:
    """What `module:name` or `path/file.py:name` stands for. The working folder is searched too."""
    place, _, name = text.rpartition(":")
    file = Path(place).expanduser()
    folder, module = (file.parent, file.stem) if file.suffix == ".py" else (Path(), place)
    if not (module and name):
        raise ValueError(f"name an algorithm of your own as module:name, not {text!r}")
    if (path := str(folder.resolve())) not in sys.path:
        sys.path.insert(0, path)
    importlib.invalidate_caches()
    found = importlib.import_module(module)
    try:
        return operator.attrgetter(name)(found)
    except AttributeError:
        raise ValueError(f"{getattr(found, '__file__', module)} has no {name!r}") from None


def is_library(file: str | None) -> bool:
    """Whether code is Python's, an installed package's or ours."""
    roots = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    ours = Path(__file__).parent.parent
    roots += map(str, [ours, *ours.parent.glob("benchmarks_*")])
    return not file or file.startswith("<frozen") or any(map(Path(file).is_relative_to, roots))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _changed(code: CodeType) -> Iterator[str]:
    """The outer names and attributes that it changes: they are logs and counters, not settings."""
    steps = list(dis.get_instructions(code))
    starts = {
        step.positions[::2] for step in steps if step.opname == "STORE_SUBSCR" and step.positions
    }
    for step, after in itertools.pairwise(steps):
        indexed = step.positions and step.positions[::2] in starts
        stores = step.opname in ("STORE_GLOBAL", "STORE_ATTR") and code.co_name != "__init__"
        stores |= step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        called = after.opname in _LOADS[3:] and after.argval in _MUTATORS
        if stores or (step.opname in _LOADS and (indexed or called)):
            yield step.argval


def _module_file(module: ModuleType) -> str | None:
    """A folder, for a package without a file of its own."""
    return getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)


def _imports(function: FunctionType, steps: list[dis.Instruction]) -> Iterator[Any]:
    """The modules that it imports as it runs, but for those of libraries."""
    for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        with contextlib.suppress(ImportError, ValueError, TypeError):
            if step.opname == "IMPORT_NAME":
                spec = not level.argval and importlib.util.find_spec(step.argval.partition(".")[0])
                places = spec and [spec.origin, *(spec.submodule_search_locations or ())]
                if level.argval or not all(map(is_library, places or ())):
                    yield __import__(
                        step.argval, function.__globals__, {}, names.argval, level.argval
                    )


class _Reader:
    """It follows names from an algorithm to all the user's code and data that it can reach."""

    def __init__(self, package: str) -> None:
        self._package, self._seen = package, dict[int, Any]()
        self._modules: dict[ModuleType, set[str]] = {}
        """With the names that have been read in each."""
        self._words = set[str]()
        """All that may be the name of something in a module."""
        self.parts: dict[str, list[str]] = {}
        """Digests, by the name under which they were reached."""
        self.changed = set[str]()

    def _is_users(self, name: str | None, file: str | None = None) -> bool:
        module = sys.modules.get(name or "")
        file = file or (module and _module_file(module)) or (name and "<typed>")
        own = (name or "").partition(".")[0] == self._package
        return name not in sys.builtin_module_names and (own or not is_library(file))

    def _note(self, name: str, value: Any) -> None:
        self.parts.setdefault(name, []).append(full_digest(value))

    def _function(self, name: str, function: FunctionType) -> Iterator[tuple[str, Any]]:
        names = dict[str, None]()
        for code in _nested(function.__code__):
            steps = list(dis.get_instructions(code))
            self.changed.update(_changed(code))
            names |= dict.fromkeys(code.co_names)
            self._words.update(code.co_names, (c for c in code.co_consts if isinstance(c, str)))
            meanings = (step.arg if step.opcode in dis.hasjrel else step.argval for step in steps)
            plain = [None if isinstance(each, CodeType) else each for each in meanings]
            self._note(function.__name__, ([step.opname for step in steps], plain))
            yield from ((name, module) for module in _imports(function, steps))
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        yield function.__name__, (function.__defaults__, function.__kwdefaults__)
        yield from (
            (each, function.__globals__[each]) for each in names if each in function.__globals__
        )
        yield from ((each, cell.cell_contents) for each, cell in cells if cell != type(cell)())

    def _inside(self, name: str, value: Any, deep: bool) -> Iterator[tuple[str, Any]]:
        if isinstance(value, tuple | list | Mapping):
            parts = [*value.keys(), *value.values()] if isinstance(value, Mapping) else value
            yield from ((name, part) for part in parts)
        elif isinstance(value, functools.partial):
            yield name, (value.func, value.args, value.keywords)
        elif isinstance(value, FunctionType) and self._is_users(
            value.__module__, value.__code__.co_filename
        ):
            if value.__code__.co_filename != "<string>" or not value.__name__.startswith("__"):
                yield from self._function(name, value)
                yield from vars(value).items()
        elif isinstance(value, MethodType):
            yield name, (value.__func__, value.__self__)
        elif isinstance(value, property):
            yield name, value.fget
        elif isinstance(value, type):
            for cls in (cls for cls in value.__mro__ if self._is_users(cls.__module__)):
                yield from (
                    item for item in vars(cls).items() if callable(item[1]) or item[0][:2] != "__"
                )
        elif self._is_users(type(value).__module__):
            yield name, type(value)
            yield from getattr(value, "__dict__", {}).items()
        else:  # a library's object: what it wraps, and its public attributes
            yield name, (getattr(value, "__wrapped__", None), str(getattr(value, "__name__", "")))
            if hasattr(value, "__array__"):
                self._note(name, value)
            elif deep or isinstance(value, SimpleNamespace):
                for key, part in list(getattr(value, "__dict__", {}).items()):
                    self.read(name, None if key.startswith("_") else part, deep=False)

    def read(self, name: str, value: Any, deep: bool = True) -> None:
        if isinstance(value, ModuleType):
            if self._is_users(value.__name__, _module_file(value)):
                self._modules.setdefault(value, set())
        elif not (
            callable(value)
            or hasattr(value, "__dict__")
            or isinstance(value, tuple | list | Mapping | property)
        ):
            self._note(name, value)
            self._words.update([value] if isinstance(value, str) else ())
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            for inner, part in self._inside(name, value, deep):
                self.read(inner, part, deep)

    def read_modules(self) -> None:
        """Of each, only what some code may name."""
        while due := [
            (module, name)
            for module, done in self._modules.items()
            for name in sorted(self._words & vars(module).keys() - done)
        ]:
            for module, name in due:
                self._modules[module].add(name)
                self.read(name, None if name.startswith("__") else vars(module)[name])


def code_digests(algorithm: Any) -> dict[str, str]:
    """Of the user's code behind a class or a function, and of the data that it reads, by name.

    Comments and layout do not count. They hold for one version of Python.
    """
    inner = getattr(algorithm, "func", algorithm)
    package = str(getattr(inner, "__module__", "")).partition(".")[0]
    reader = _Reader("" if package == "mmjax" else package)
    reader.read("its arguments", algorithm)
    reader.read_modules()
    kept = sorted(reader.parts.keys() - reader.changed)
    return {name: full_digest(reader.parts[name])[:8] for name in kept}
