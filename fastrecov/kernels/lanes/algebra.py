"""Small dense matrices, row-major, and moving rows of an image in and out of the lanes."""

from fastrecov.kernels.compiler.jit import lane_subroutine
from fastrecov.kernels.lanes.vector import (
    LANES,
    Floats,
    Offsets,
    accumulate,
    broadcast,
    load,
    splat,
    store,
    transpose,
)


@lane_subroutine
def multiply(a: Floats, b: Floats, product: Floats, rows: int, inner: int, columns: int) -> None:
    """product = a @ b, for `rows` a multiple of 4 and `columns` a multiple of 32."""
    for column in range(0, columns, 2 * LANES):
        for row in range(0, rows, 4):
            l0 = l1 = l2 = l3 = r0 = r1 = r2 = r3 = splat(0.0)
            for k in range(inner):
                left, right = load(b, k * columns + column), load(b, k * columns + column + LANES)
                a0, a1 = broadcast(a, row * inner + k), broadcast(a, (row + 1) * inner + k)
                a2, a3 = broadcast(a, (row + 2) * inner + k), broadcast(a, (row + 3) * inner + k)
                l0, l1, l2, l3 = l0 + a0 * left, l1 + a1 * left, l2 + a2 * left, l3 + a3 * left
                r0, r1, r2, r3 = r0 + a0 * right, r1 + a1 * right, r2 + a2 * right, r3 + a3 * right
            at = row * columns + column
            store(product, at, l0)
            store(product, at + LANES, r0)
            store(product, at + columns, l1)
            store(product, at + columns + LANES, r1)
            store(product, at + 2 * columns, l2)
            store(product, at + 2 * columns + LANES, r2)
            store(product, at + 3 * columns, l3)
            store(product, at + 3 * columns + LANES, r3)


@lane_subroutine
def invert(matrix: Floats, size: int, identity: Floats) -> None:
    """Gauss-Jordan inversion in place, for `size` a multiple of 32.

    The matrix is positive definite, so it needs no pivoting, and its diagonal is at most 1, so
    adding 1 to a pivot (which spares the pivot's column a pass of its own) loses no digits.
    """
    for k in range(size):
        pivot = 1.0 / broadcast(matrix, k * size + k)
        for step in range(1, size // (2 * LANES) + 1):
            # The pivot's own columns go last: the others still need them.
            column = (k // (2 * LANES) + step) * 2 * LANES % size
            at = k * size + column
            unit_left, unit_right = load(identity, at), load(identity, at + LANES)
            left = (load(matrix, at) + unit_left) * pivot
            right = (load(matrix, at + LANES) + unit_right) * pivot
            for row in range(size):
                factor, start = broadcast(matrix, row * size + k), row * size + column
                store(matrix, start, load(matrix, start) - factor * left)
                store(matrix, start + LANES, load(matrix, start + LANES) - factor * right)
            store(matrix, at, left - unit_left)
            store(matrix, at + LANES, right - unit_right)


@lane_subroutine
def gather_rows(plane: Floats, strips: Offsets, shift: int, width: int, rows: Floats) -> None:
    """rows[x][lane] = plane[strips[lane] + shift + x], for x up to `width` rounded up to 16."""
    for x in range(0, width, LANES):
        transpose(plane, strips, shift + x, rows, x * LANES, LANES)


@lane_subroutine
def scatter_rows(
    rows: Floats, width: int, plane: Floats, strips: Offsets, used: int, shift: int, square: Offsets
) -> None:
    """The adjoint of `gather_rows` for the first `used` lanes: adds to `plane`, spoils `rows`.

    `square` is 0, 16, ..., 240.
    """
    for x in range(width, (width + LANES - 1) // LANES * LANES):
        store(rows, x * LANES, splat(0.0))
    for x in range(0, width, LANES):
        transpose(rows, square, x * LANES, rows, x * LANES, LANES)
        for lane in range(used):
            accumulate(plane, strips[lane] + shift + x, load(rows, (x + lane) * LANES))
