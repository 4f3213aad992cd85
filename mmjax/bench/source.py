"""A user's own algorithm as code: importing it by name, and telling whether it has been edited."""

import dis
import functools
import hashlib
import importlib
import itertools
import operator
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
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


class _Reader:
    """It follows names from an algorithm to all the user's code and data that it can reach."""

    def __init__(self, package: str) -> None:
        self._package, self._seen = package, dict[int, Any]()
        self.parts: list[tuple[str, str]] = []
        """Digests, each with the name under which it was reached."""
        self.changed = set[str]()

    def _is_users(self, module: str | None, file: str | None = None) -> bool:
        file = file or getattr(sys.modules.get(module or ""), "__file__", module and "<typed>")
        if module in sys.builtin_module_names:
            return False
        return (module or "").partition(".")[0] == self._package or not is_library(file)

    def _function(self, function: FunctionType) -> None:
        codes = list(_nested(function.__code__))
        for code in codes:
            self.changed.update(_changed(code))
            steps = [
                (step.opname, step.arg if step.opcode in dis.hasjrel else step.argval)
                for step in dis.get_instructions(code)
                if not isinstance(step.argval, CodeType)
            ]
            self.parts.append(("", full_digest(steps)))
        names = list(dict.fromkeys(name for code in codes for name in code.co_names))
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        outer = {name: function.__globals__[name] for name in names if name in function.__globals__}
        outer |= {name: cell.cell_contents for name, cell in cells if cell != type(cell)()}
        self.read("", (function.__defaults__, function.__kwdefaults__))
        for name, value in outer.items():
            self.read(name, value, names)

    def read(self, name: str, value: Any, used: Any = ()) -> None:
        """Of a module, only the names that are `used`."""
        if isinstance(value, ModuleType):
            own = vars(value) if self._is_users(value.__name__) else {}
            for each in filter(own.__contains__, used):
                self.read(each, own[each], [other for other in used if other != each])
            return
        if not (
            callable(value)
            or isinstance(value, tuple | list | Mapping)
            or hasattr(value, "__dict__")
        ):
            self.parts.append((name, full_digest(value)))
        if id(value) in self._seen:
            return
        self._seen[id(value)] = value
        for inner, part in self._inside(name, value):
            self.read(inner, part)

    def _inside(self, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(value, tuple | list | Mapping):
            parts = [*value.keys(), *value.values()] if isinstance(value, Mapping) else value
            yield from ((name, part) for part in parts)
        elif isinstance(value, functools.partial):
            yield name, (value.func, value.args, value.keywords)
        elif isinstance(value, FunctionType) and self._is_users(
            value.__module__, value.__code__.co_filename
        ):
            if value.__code__.co_filename != "<string>" or not value.__name__.startswith("__"):
                self._function(value)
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
        elif hasattr(value, "__wrapped__") or hasattr(value, "__array__"):
            yield name, getattr(value, "__wrapped__", None) or full_digest(value)
        elif callable(value):
            yield name, str(getattr(value, "__name__", ""))


def code_digest(algorithm: Any) -> str:
    """Of the user's code behind a class or a function, and of the data that this code reads.

    Comments and layout do not count. It holds for one version of Python.
    """
    inner = getattr(algorithm, "func", algorithm)
    package = str(getattr(inner, "__module__", "")).partition(".")[0]
    reader = _Reader("" if package == "mmjax" else package)
    reader.read("", algorithm)
    parts = [part for name, part in reader.parts if name not in reader.changed]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]
