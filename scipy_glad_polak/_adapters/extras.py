"""The errors for a library that is missing or too old."""

from __future__ import annotations

import re
from importlib import import_module
from importlib.util import find_spec


def require(*modules: str, extra: str, note: str = "") -> None:
    """Say what to install, unless all the modules are there. None of them is imported."""
    for module in modules:
        if find_spec(module) is None:
            raise ModuleNotFoundError(_needs(module, extra) + note, name=module)


def require_version(module: str, least: str, extra: str) -> None:
    """The same for a module that must be at least of this version. It is imported."""
    require(module, extra=extra)
    found = import_module(module).__version__
    if _release(found) < _release(least):
        raise ImportError(_needs(f"{module} {least} or later (not {found})", extra), name=module)


def _needs(what: str, extra: str) -> str:
    return (
        f"This needs {what}, from the extra scipy-glad-polak[{extra}]. "
        f'In a clone, run: pip install ".[{extra}]"'
    )


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]
