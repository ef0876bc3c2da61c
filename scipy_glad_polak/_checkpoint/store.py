"""The checkpoint's file: an SQLite database, with a transaction for each call.

It keeps SQLite's rollback journal, which survives a kill or a power cut at any moment, leaves one
file, and holds no lock between transactions, so that workers can write to it too.
"""

from __future__ import annotations

import hashlib
import json
import math
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Vector
from .place import uri_of

APPLICATION = 0x476C506B  # "GlPk", in the header of the file
FORMAT = 1
WAIT_SECONDS = 600.0  # for other writers and readers
POLL_SECONDS = 0.1  # SQLite sees no Ctrl-C while it waits
TABLES = (
    "CREATE TABLE shape (variables INTEGER NOT NULL, constraint_sizes TEXT NOT NULL)",
    """CREATE TABLE solves (id INTEGER PRIMARY KEY, x0 BLOB NOT NULL, start BLOB NOT NULL,
        nfev INTEGER NOT NULL, npoints INTEGER NOT NULL)""",
    "CREATE TABLE points (digest BLOB PRIMARY KEY, x BLOB NOT NULL)",
    """CREATE TABLE calls (id INTEGER PRIMARY KEY, solve INTEGER NOT NULL, point BLOB NOT NULL,
        part TEXT NOT NULL, functions TEXT NOT NULL, argument BLOB NOT NULL, value BLOB NOT NULL,
        UNIQUE (solve, point, part, functions, argument))""",
)


class Key(NamedTuple):
    """One call."""

    point: bytes  # of the user's x, with the fixed variables
    part: str  # "fun", "jac", "hess" or "product"; "difference" or "complex" for a batch's task
    functions: str  # their numbers with spaces between; 0 is the objective, and 1 constraint 0
    argument: bytes = b""  # a Hessian's weights, and the vector that it multiplies


class Solve(NamedTuple):
    """A solve that the user began at some `x0`, or one that took over from it at `start`."""

    id: int
    start: Vector
    nfev: int  # spent by the solves that it took over from
    npoints: int


class Store:
    """An open checkpoint. Any fault of the file is a `ValueError`."""

    def __init__(self, path: Path, mode: str = "rwc") -> None:
        self.path = path
        with self._blaming_the_file():
            address = f"{uri_of(path)}?mode={mode}"
            self._database = sqlite3.connect(
                address, timeout=POLL_SECONDS, isolation_level=None, uri=True
            )
        self._query("PRAGMA trusted_schema = OFF")

    def close(self) -> None:
        self._database.close()

    def require_checkpoint(self) -> None:
        """Make an empty file a checkpoint, and refuse any other file that is not one."""
        self._query("PRAGMA application_id")  # a first read undoes a write that was cut short
        # On some disks SQLite writes an S to each new file.
        is_new = self.path.stat().st_size <= 1 and self.path.read_bytes() in (b"", b"S")
        if is_new:
            self._create()
        if self._query("PRAGMA application_id") != [(APPLICATION,)]:
            raise self._refusal("it is not a checkpoint")
        if (found := self._query("PRAGMA user_version")[0][0]) != FORMAT:
            raise self._refusal(f"it has format {found}, and this release reads {FORMAT}")

    def _create(self) -> None:
        with self._transaction():
            if self.path.stat().st_size <= 1:  # another process may have been first
                for statement in TABLES:
                    self._query(statement)
                self._query(f"PRAGMA application_id = {APPLICATION}")
                self._query(f"PRAGMA user_version = {FORMAT}")

    def require_variables(self, n: int) -> None:
        for (found,) in self._query("SELECT variables FROM shape"):
            if found != n:
                raise self._refusal(f"its problem has {found} variables, and this one has {n}")

    def require_shape(self, n: int, constraint_sizes: list[int | str]) -> None:
        """The first solve sets the shape."""
        sizes = json.dumps(constraint_sizes)
        with self._transaction():
            self.require_variables(n)
            if not (found := self._query("SELECT constraint_sizes FROM shape")):
                self._query("INSERT INTO shape VALUES (?, ?)", n, sizes)
            elif found != [(sizes,)]:
                raise self._refusal(
                    f"its problem has constraints of sizes {found[0][0]}, and this one has {sizes}"
                )

    def latest_solve(self, name: bytes) -> Solve | None:
        """The name is the user's `x0`, followed by the solve's purpose unless it is to minimise."""
        query = "SELECT id, start, nfev, npoints FROM solves WHERE x0 = ? ORDER BY id DESC LIMIT 1"
        for number, start, nfev, npoints in self._query(query, name):
            return Solve(number, np.frombuffer(start), nfev, npoints)
        return None

    def begin_solve(self, name: bytes, start: Vector, nfev: int = 0, npoints: int = 0) -> Solve:
        with self._transaction():
            row = name, start.tobytes(), nfev, npoints
            self._query("INSERT INTO solves VALUES (NULL, ?, ?, ?, ?)", *row)
            return Solve(self._query("SELECT last_insert_rowid()")[0][0], start, nfev, npoints)

    def record(self, solve: int, key: Key, value: bytes) -> bytes:
        """Gives the call's first value, so that a noisy solve and its replay see the same."""
        digest = _digest(key.point)
        with self._transaction():
            self._query("INSERT OR IGNORE INTO points VALUES (?, ?)", digest, key.point)
            row = solve, digest, *key[1:], value
            self._query("INSERT OR IGNORE INTO calls VALUES (NULL, ?, ?, ?, ?, ?, ?)", *row)
            return self.value(solve, math.inf, key) or value

    def last_id(self, solve: int) -> int:
        """The id of the solve's latest call, or 0."""
        return self._query("SELECT max(id) FROM calls WHERE solve = ?", solve)[0][0] or 0

    def value(self, solve: int, last_id: float, key: Key) -> bytes | None:
        found = self._query(
            "SELECT value FROM calls WHERE solve = ? AND id <= ? AND point = ? AND part = ? "
            "AND functions = ? AND argument = ?",
            *(solve, last_id, _digest(key.point), *key[1:]),
        )
        return found[0][0] if found else None

    def calls_at(self, solve: int, point: bytes) -> list[tuple[Key, bytes]]:
        """In the order in which they were made."""
        found = self._query(
            "SELECT part, functions, argument, value FROM calls "
            "WHERE solve = ? AND point = ? AND part != 'product' ORDER BY id",
            *(solve, _digest(point)),
        )
        return [(Key(point, *row[:3]), row[3]) for row in found]

    def points(self, solve: int, part: str) -> Iterator[bytes]:
        """The points at which this part was called, in order, and one at a time to save memory."""
        query = "SELECT point FROM calls WHERE solve = ? AND part = ? GROUP BY 1 ORDER BY min(id)"
        for (digest,) in self._query(query, solve, part):
            for (point,) in self._query("SELECT x FROM points WHERE digest = ?", digest):
                yield point

    def last_differentiated(self, solve: int) -> bytes | None:
        """The last point at which the functions were called before their latest derivative."""
        found = self._query(
            "SELECT x FROM calls JOIN points ON point = digest WHERE solve = ?1 AND part = 'fun' "
            "AND id < (SELECT max(id) FROM calls WHERE solve = ?1 AND part != 'fun') "
            "ORDER BY id DESC LIMIT 1",
            solve,
        )
        return found[0][0] if found else None

    def _query(self, statement: str, *values: Any) -> list[Any]:
        deadline = time.monotonic() + WAIT_SECONDS
        with self._blaming_the_file():
            while True:
                try:
                    return self._database.execute(statement, values).fetchall()
                except sqlite3.OperationalError as error:
                    if str(error) != "database is locked" or time.monotonic() > deadline:
                        raise

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._blaming_the_file(), self._database:  # which rolls back after an error
            self._query("BEGIN IMMEDIATE")
            yield
            self._query("COMMIT")

    @contextmanager
    def _blaming_the_file(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise self._refusal(str(error)) from error

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"`checkpoint` cannot use {self.path}: {reason}. Give another path.")


def _digest(point: bytes) -> bytes:
    return hashlib.blake2b(point, digest_size=16).digest()
