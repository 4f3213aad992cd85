"""Which Python code means the same on symbols as on numbers, as far as its instructions show."""

import dis
import functools
import gc
import inspect
import itertools
import os
import re
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FrameType, FunctionType, MethodType, ModuleType
from typing import Any, NoReturn

from mmjax.proof.graph import Unfollowable

_HARMLESS = {"__init__", "__call__", "__name__", "__setattr__", "__post_init__"}
_BEHIND_OUR_BACK = "__", "gi_", "tofile", "setflags", "format"
"""How the names of attributes start that lead past the stand-ins."""
_TYPE_TESTS = {"isinstance", "type", "hasattr", "isscalar"}
_CHANGES = {
    "STORE_GLOBAL", "STORE_ATTR", "STORE_SUBSCR", "print", "open", "write", "append", "extend",
    "sleep", "warn", "debug", "info", "warning", "update", "next",
}  # fmt: skip
_LIBRARIES = {"numpy", "scipy", "pandas", "jax", "jaxlib", "mmjax", *sys.stdlib_module_names}
_STANDARD = sys.base_prefix
_EVENTS = os.path.join("jax", "_src", "monitoring.py")
_ON_JAX = {
    *_LIBRARIES, "chex", "diffrax", "equinox", "flax", "jaxtyping", "lineax", "ml_dtypes",
    "opt_einsum", "optax", "optimistix", "wadler_lindig",
}  # fmt: skip
"""The packages that are trusted to do on tracers what they do on arrays."""


class Scope(dict[str, Any]):
    """The globals of code that has been vetted."""

    users = True
    """Whether it is the user's, and no library's."""


def home(thing: Any) -> str:
    """The module of a function or a class; of a method's owner; or of anything else's class."""
    if isinstance(thing, MethodType):
        return home(thing.__func__)
    if isinstance(thing, FunctionType):
        return str(thing.__globals__.get("__name__"))
    owner = getattr(thing, "__self__", None) if inspect.isroutine(thing) else thing
    if owner is None or isinstance(owner, ModuleType):
        return getattr(owner, "__name__", None) or getattr(thing, "__module__", None) or "builtins"
    return str((owner if isinstance(owner, type) else type(owner)).__module__)


def is_users(thing: Any) -> bool:
    """A package that is not listed counts as the user's. So does a file that shadows one."""
    name = home(thing)
    if name.partition(".")[0] not in _LIBRARIES:
        return True
    file = getattr(sys.modules.get(name), "__file__", None) or _STANDARD
    return name.partition(".")[0] in sys.stdlib_module_names and not file.startswith(_STANDARD)


def is_vetted(frame: FrameType | None) -> bool:
    return frame is not None and isinstance(frame.f_globals, Scope)


def users_frame(libraries: bool = False) -> FrameType | None:
    frame: Any = inspect.currentframe()
    while frame and not (is_vetted(frame) and (libraries or frame.f_globals.users)):
        frame = frame.f_back
    return frame


def place(code: CodeType, line: int | None) -> str:
    return f" at line {line} of {os.path.basename(code.co_filename)}"


def reason(what: str, remedy: str = "", where: str | None = None) -> str:
    """By default, `where` is the line of the user's that is now running."""
    if where is None:
        frame = users_frame()
        where = place(frame.f_code, frame.f_lineno) if frame else ""
    return f"{what}{where} cannot be followed" + f": {remedy}" * bool(remedy)


def refuse(what: str, remedy: str = "") -> NoReturn:
    raise Unfollowable(reason(what, remedy))


def is_within(code: CodeType, inner: int, outer: int) -> bool:
    """Whether the source of the instruction at `inner` is part of that of the one at `outer`."""
    spans: Any = list(code.co_positions())
    (top, bottom, left, right), (first, last, begin, end) = spans[outer // 2], spans[inner // 2]
    known = None not in (left, right, begin, end)
    return known and (top, left) <= (first, begin) and (last, end) <= (bottom, right)


def _instructions(code: CodeType) -> Iterator[tuple[CodeType, dis.Instruction, dis.Instruction]]:
    """Each with the one before it, and those of inner functions too."""
    own = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    yield from ((code, *pair) for pair in itertools.pairwise(own))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _place_of(code: CodeType, instruction: dis.Instruction) -> str:
    later = (line for start, _, line in code.co_lines() if start >= instruction.offset and line)
    line = instruction.positions and instruction.positions.lineno
    return place(code, line or next(later, code.co_firstlineno))


def _attribute(instruction: dis.Instruction) -> str:
    return instruction.argval if instruction.opname.endswith(("_ATTR", "_METHOD")) else ""


def is_hidden(attribute: str) -> bool:
    return attribute.startswith(_BEHIND_OUR_BACK) and attribute not in _HARMLESS


def _is_plain_text(load: dis.Instruction) -> bool:
    """Whether it is a literal with no field that reads an attribute."""
    return load.opname == "LOAD_CONST" and not re.search(r"\{[^{}:]*\.", str(load.argval))


def _fault(before: dis.Instruction, now: dis.Instruction, traced: bool) -> tuple[str, str] | None:
    if before.opname == "PUSH_EXC_INFO" and now.opname != "WITH_EXCEPT_START":
        return "a `try`", "symbols do not raise the errors that numbers do, so write an `if`"
    if now.opname == "MATCH_CLASS":
        return "a `match` on a type", ""
    if traced:
        named = now.opname.startswith("LOAD_") and now.opname != "LOAD_CONST"
        if named and now.argval in (*_TYPE_TESTS, "suppress"):
            return f"{now.argval}()", ""
    elif now.opname == "IS_OP" and (before.opname, before.argval) != ("LOAD_CONST", None):
        return "an `is`", "write =="
    elif is_hidden(_attribute(now)) and not (now.argval == "format" and _is_plain_text(before)):
        return f"the attribute {now.argval}", ""
    return None


@functools.lru_cache(maxsize=1024)
def _objection(code: CodeType, file: str, traced: bool) -> str:
    """Equal code may come from two files."""
    for inner, before, now in _instructions(code):
        if fault := _fault(before, now, traced):
            return reason(*fault, _place_of(inner, now))
    return ""


def vet(code: CodeType, traced: bool = False) -> None:
    """Code that JAX has `traced` ran with no stand-ins, so nothing answered its tests of type."""
    if words := _objection(code, code.co_filename, traced):
        raise Unfollowable(words)


def forbid(codes: Iterable[CodeType], attributes: set[str], remedy: str) -> None:
    for inner, _, now in itertools.chain(*map(_instructions, codes)):
        if _attribute(now) in attributes:
            raise Unfollowable(reason(f".{now.argval}", remedy, _place_of(inner, now)))


def changes(code: CodeType) -> Iterator[str]:
    """The places at which code that ran with no stand-ins may have changed something."""
    for inner, _, now in _instructions(code):
        if (
            now.opname in _CHANGES
            or (now.opname == "STORE_DEREF" and now.argval in inner.co_freevars)
            or (now.opname.startswith("LOAD_") and now.argval in tuple(_CHANGES))
        ):
            yield _place_of(inner, now)


def _is_incidental(frame: Any) -> bool:
    """Whether it is a method that a dataclass has generated, part of an import, or a listener
    to JAX's events."""
    generated = frame.f_code.co_name in ("__init__", "__new__", "__eq__", "__hash__")
    if generated and frame.f_code.co_filename == "<string>":
        return True
    while frame and not str(frame.f_globals.get("__name__")).startswith("mmjax."):
        if frame.f_code.co_name == "_find_and_load" or frame.f_code.co_filename.endswith(_EVENTS):
            return True
        frame = frame.f_back
    return False


class Watch:
    """A context that notes the code that runs in it, but for that of the trusted packages."""

    def __init__(self) -> None:
        self.codes: dict[CodeType, None] = {}

    def __enter__(self) -> "Watch":
        self._before, self._collects = sys.gettrace(), gc.isenabled()
        gc.disable()  # which would run code that has nothing to do with the function
        sys.settrace(self._note)
        return self

    def __exit__(self, *_: Any) -> None:
        sys.settrace(self._before)
        if self._collects:
            gc.enable()

    def _note(self, frame: FrameType, event: Any, arg: Any) -> Any:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package not in _ON_JAX and not _is_incidental(frame):
            self.codes[frame.f_code] = None
        return self._before and self._before(frame, event, arg)  # a debugger goes on working
