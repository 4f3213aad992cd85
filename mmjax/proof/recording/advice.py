"""What to tell a user whose function needs a symbol's value: where, and how else to write it."""

import dis
import functools
import inspect
import os
from types import FrameType
from typing import Any

import numpy as np

_CHOICES = {
    max: "np.maximum or np.max",
    min: "np.minimum or np.min",
    any: "np.any",
    all: "np.all",
}
_RENAMED = {
    "pow": "power",
    "fsum": "sum",
    "fabs": "abs",
    "erf": "",
    "erfc": "",
    "dist": "linalg.norm",
}


def _users_frame() -> FrameType | None:
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("mmjax.proof", "numpy")):
        frame = frame.f_back
    ours = frame and frame.f_globals.get("__name__", "").startswith("mmjax.")
    return None if ours else frame


def _doing(frame: FrameType) -> tuple[str, Any]:
    """The frame's current instruction, and the function that it calls, if that has a plain name."""
    done = [i for i in dis.get_instructions(frame.f_code) if i.offset <= frame.f_lasti]
    current, start = done[-1], done[-1].positions
    if "CALL" not in current.opname or start is None:
        return current.opname, None
    names = [
        each.argval
        for each in done
        if each.opname.startswith("LOAD")
        and isinstance(each.argval, str)
        and each.positions
        and (each.positions.lineno, each.positions.col_offset) == (start.lineno, start.col_offset)
    ]
    scope = {**frame.f_builtins, **frame.f_globals, **frame.f_locals}
    first = scope.get(names[0]) if names else None
    return current.opname, functools.reduce(lambda a, b: getattr(a, b, None), names[1:], first)


def _spelling(name: str) -> str:
    name = _RENAMED.get(name, "arc" + name[1:] if hasattr(np, "arc" + name[1:]) else name)
    return f"np.{name}" if name and hasattr(np, name.partition(".")[0]) else ""


def _fault(instruction: str, called: Any, truth: bool) -> tuple[str, str]:
    module, name = getattr(called, "__module__", None), getattr(called, "__name__", "")
    if module in ("math", "cmath"):
        spelling = _spelling(name) or f"scipy.special.{name}" * name.startswith("erf")
        return f"{module}.{name}", f"write {spelling}" * bool(spelling)
    if module == "builtins" and called in _CHOICES:
        return f"{name}()", f"write {_CHOICES[called]}"
    if module == "builtins" and called in (float, complex):
        return f"{name}()", "leave it out"
    if name:
        return f"{name}()", ""
    if truth:
        return "an `if` on a value that depends on x", "write np.where"
    if instruction.startswith("STORE"):
        return "a store into an array of floats", "make that array with np.zeros_like(x)"
    return "a conversion to a Python number", ""


def reason(what: str, remedy: str = "") -> str:
    frame = _users_frame()
    place = frame and f" at line {frame.f_lineno} of {os.path.basename(frame.f_code.co_filename)}"
    return f"{what}{place or ''} cannot be followed" + f": {remedy}" * bool(remedy)


def for_value(truth: bool) -> str:
    """For the code that is now asking a symbol for its `truth` value, or for its number."""
    frame = _users_frame()
    instruction, called = _doing(frame) if frame else ("", None)
    return reason(*_fault(instruction, called, truth))
