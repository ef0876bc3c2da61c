"""Where a checkpoint is: one file, on the caller's machine and in the caller's folder."""

from __future__ import annotations

import os
import platform
from pathlib import Path, PurePath
from typing import Any, NamedTuple


class Elsewhere(Exception):
    """This process is on another machine than the checkpoint."""


class Place(NamedTuple):
    """Only one machine writes, since the locks of network file systems cannot be relied on."""

    path: Path
    machine: str

    def is_here(self) -> bool:
        return platform.node() == self.machine and self.path.exists()


def place_of(checkpoint: Any) -> Place:
    return Place(Path(os.fsdecode(checkpoint)).absolute(), platform.node())


def uri_of(path: PurePath) -> str:
    """SQLite takes no host, so the server of a Windows share goes into the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)
