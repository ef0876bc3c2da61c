"""The user's names for constraints and variables, and how a message says them."""

from __future__ import annotations

from typing import Any

import numpy as np

# A constraint's: one for the whole, one for each entry, or none.
Name = str | list[str] | None


def read_name(given: Any) -> Name:
    if given is None:
        return None
    if isinstance(given, str) or not np.iterable(given):
        return str(given)
    return [str(item) for item in given]


def read_variable_names(given: Any, n: int) -> list[str]:
    names = read_name(given)
    names = names if isinstance(names, list) else [str(names)]
    if len(names) != n:
        raise ValueError(f"`variable_names` has length {len(names)}, but `x0` has length {n}.")
    return names


def say_constraint(index: int, name: Name) -> str:
    if isinstance(name, list):
        name = name[0] if len(name) == 1 else None
    return f"constraint {index}" if name is None else f"constraint {name!r}"


def say_entry(index: int, name: Name, entry: int, size: int) -> str:
    """One entry of a constraint that has `size` of them."""
    if isinstance(name, list):
        return say_constraint(index, name[entry])
    whole = say_constraint(index, name)
    return whole if size == 1 else f"entry {entry} of {whole}"


def say_variable(names: list[str] | None, index: int) -> str:
    return f"x[{index}]" if names is None else repr(names[index])


def say_list(phrases: list[str], count: int) -> str:
    """The phrases for the first few of `count` things, as "a, b and 3 more"."""
    if count > len(phrases):
        phrases = [*phrases, f"{count - len(phrases)} more"]
    return " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))
