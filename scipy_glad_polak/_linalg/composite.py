"""The Hessian of a large problem: a CSR or dense matrix, plus parts known only by products."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._arrays import Matrix, Vector, rescaled

Product = Callable[[Vector], Vector]
MOST_TO_FACTORISE = 3000  # variables; a larger dense part is used through its products


class Composite:
    def __init__(self, matrix: Matrix, products: list[Product]) -> None:
        self.matrix, self.products = matrix, products

    @classmethod
    def sum_of(cls, parts: list[Matrix | Product], n: int) -> Composite:
        matrices, products = [], []
        for part in parts:
            if callable(part):
                products.append(part)
            elif isinstance(part, np.ndarray) and n > MOST_TO_FACTORISE:
                products.append(part.dot)
            else:
                matrices.append(part)
        return cls(
            sum(matrices[1:], matrices[0]) if matrices else sparse.csr_array((n, n)), products
        )

    def __add__(self, part: Matrix | Product) -> Composite:
        parts = [part.matrix, *part.products] if isinstance(part, Composite) else [part]
        return self.sum_of([self.matrix, *self.products, *parts], self.matrix.shape[0])

    def diagonal(self) -> Vector:
        """Of the matrix; products do not show theirs."""
        return self.matrix.diagonal()

    def dot(self, vector: Vector) -> Vector:
        return sum((product(vector) for product in self.products), self.matrix.dot(vector))

    def dot_products(self, vector: Vector) -> Vector:
        """The same without the matrix."""
        return sum((product(vector) for product in self.products), np.zeros(len(vector)))

    def rescaled(self, by_row: Vector, by_column: Vector) -> Composite:
        def scaled(product: Product) -> Product:
            return lambda vector: by_row * product(by_column * vector)

        return Composite(rescaled(self.matrix, by_row, by_column), list(map(scaled, self.products)))
