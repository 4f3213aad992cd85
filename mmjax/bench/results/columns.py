"""Which columns of a table hold the coordinates and the value, going by their names."""

import re
from collections.abc import Collection, Sequence

_UNIT = re.compile(r"(?<=\w)\s*[(\[{](?!\d+[)\]}]).*|\s+(/|in\s).*")
_VALUE = re.compile(
    r"(best|final)?(f|fx|fun|func|function|fit|fitness|obj|objective|cost|loss)?(val|value|values)?"
)
_ASIDE = re.compile(
    r"(note|comment|remark|label|name|id|index|idx|no|row|rank|run|seed|eval|evaluation|nfev)s?"
    r"|unnamed\d+|"
)


def _plain(name: str) -> str:
    """`X_1 [mm]` and `x[1]` as `x1`."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", name.lower()))


def _values(names: Sequence[str]) -> list[int]:
    return [at for at, name in enumerate(names) if name and _VALUE.fullmatch(name)]


def _series(names: Sequence[str]) -> list[int]:
    """The columns of x1, x2 and so on, of another stem that counts, or of x, y and z, in order."""
    stems: dict[str, list[tuple[int, int]]] = {}
    for at, name in enumerate(names):
        if (match := re.fullmatch(r"(\D*)(\d{1,9})", name)) and not _ASIDE.fullmatch(
            match[1] or name
        ):
            stems.setdefault(match[1], []).append((int(match[2]), at))
    if "x" not in stems and names.count("x") == 1:
        letters = "xyz" if "y" in names else "x"
        return [names.index(letter) for letter in letters if letter in names]
    members = sorted(stems.get("x") or max(stems.values(), key=len, default=[]))
    numbers = [number for number, _ in members]
    counts = numbers in (list(range(first, first + len(numbers))) for first in (0, 1))
    return [at for _, at in members] if counts and (len(members) > 1 or "x" in stems) else []


def _by_coordinates(names: Sequence[str], dim: int, numeric: Collection[int]) -> list[int] | None:
    series = _series(names)
    values = [at for at in _values(names) if at not in series]
    if len(series) == dim + 1 and not values:  # as R and pandas name all columns
        return series
    others = [at for at in sorted(numeric) if at not in series]
    values += sorted(others, key=lambda at: bool(_ASIDE.fullmatch(names[at])))
    return [*series, values[0]] if len(series) == dim and values else None


def _by_elimination(names: Sequence[str], dim: int, numeric: Collection[int]) -> list[int] | None:
    kept = list(range(len(names)))
    if len(kept) > dim + 1:
        kept = [at for at in kept if at in numeric and not _ASIDE.fullmatch(names[at])]
    if len(kept) != dim + 1:
        return None
    value = max((at for at in _values(names) if at in kept), default=kept[-1])
    return [*(at for at in kept if at != value), value]


def names_axes(header: Sequence[str], dim: int) -> bool:
    """Whether a header has a name such as x1 for each coordinate."""
    return len(_series([_plain(name) for name in header])) == dim


def named_columns(
    headers: Sequence[Sequence[str]], dim: int, numeric: Collection[int]
) -> list[int] | None:
    """The coordinates' columns and then the value's, or None if the names do not tell.

    `headers` are rows of one width, any of which may hold the names. `numeric` are the columns in
    which there is a number.
    """
    rows = [[_plain(name) for name in header] for header in headers]
    rows.sort(key=lambda names: not _values(names))
    found = (rule(row, dim, numeric) for rule in (_by_coordinates, _by_elimination) for row in rows)
    return next(filter(None, found), None)
