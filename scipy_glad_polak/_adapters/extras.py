"""The error for a library that is not installed."""

from __future__ import annotations

from importlib.util import find_spec


def require(*modules: str, extra: str, note: str = "") -> None:
    """Say what to install, unless all the modules are there. None of them is imported."""
    for module in modules:
        if find_spec(module) is None:
            raise ModuleNotFoundError(
                f"This needs {module}, from the extra scipy-glad-polak[{extra}]. "
                f'In a clone, run: pip install ".[{extra}]"{note}',
                name=module,
            )
