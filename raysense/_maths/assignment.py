"""Linear assignment for tiny matrices, compiled: SciPy's costs more to call than these to solve."""

import numpy as np

from raysense._maths.geometry import Array
from raysense._maths.jit import inner, kernel

FORBIDDEN = 1e30  # above any real cost, yet finite, so that prices can be subtracted from it


@kernel
def hungarian(cost: Array) -> Array:
    """Each row's column in the cheapest assignment, for rows ≤ columns, in O(n³)."""
    rows, columns = cost.shape
    reals, integers = np.empty((3, columns + 1)), np.empty((4, columns + 1), np.int64)
    row_price, column_price, slack = reals[0], reals[1], reals[2]
    owner, came_from, visited, chosen = integers[0], integers[1], integers[2], integers[3]
    for j in range(columns + 1):  # np.full would be one more function to compile
        row_price[j], column_price[j], slack[j] = 0, 0, 0
        owner[j], visited[j] = -1, -1
    for new_row in range(rows):
        at = columns  # a spare column that holds the new row
        owner[at] = new_row
        slack[:] = np.inf
        while owner[at] >= 0:
            visited[at] = new_row
            row, least, nearest = owner[at], np.inf, -1
            for j in range(columns):
                if visited[j] != new_row:
                    reduced = cost[row, j] - row_price[row] - column_price[j]
                    if reduced < slack[j] or slack[j] == np.inf:
                        slack[j], came_from[j] = reduced, at
                    if slack[j] < least or nearest < 0:
                        least, nearest = slack[j], j
            for j in range(columns + 1):
                if visited[j] == new_row:
                    row_price[owner[j]] += least
                    column_price[j] -= least
                else:
                    slack[j] -= least
            at = nearest
        while at != columns:
            owner[at] = owner[came_from[at]]
            at = came_from[at]
    for j in range(columns):
        if owner[j] >= 0:
            chosen[owner[j]] = j
    return chosen[:rows]


@inner
def total(cost: Array, columns: Array) -> float:
    result = 0.0
    for row in range(len(columns)):
        result += cost[row, columns[row]]
    return result


@kernel
def assign_each(costs: Array) -> Array:
    """`hungarian` for a stack (n, rows, columns)."""
    chosen = np.empty((costs.shape[0], costs.shape[1]), np.int64)
    for n in range(len(costs)):
        columns = hungarian(costs[n])
        for row in range(len(columns)):
            chosen[n, row] = columns[row]
    return chosen


@kernel
def murty(costs: Array, count: int) -> Array:
    """The `count` ≤ L! cheapest assignments (n, count, L) of each square matrix, in order.

    Murty's method: once the best of a set is taken, the rest fall into L − 1 sets, of which
    the r-th keeps the best's first r choices and forbids its next.
    """
    size = costs.shape[1]
    best = np.empty((len(costs), count, size), np.int64)
    room = 1 + count * size
    problems, solutions = np.empty((room, size, size)), np.empty((room, size), np.int64)
    totals, fixed = np.empty(room), np.empty(room, np.int64)
    for n in range(len(costs)):
        _branch(costs[n], solutions[0], -1, problems[0], solutions[0])
        totals[0], fixed[0], used = total(costs[n], solutions[0]), 0, 1
        for rank in range(count):
            top = np.argmin(totals[:used])
            totals[top] = np.inf
            for row in range(size):
                best[n, rank, row] = solutions[top, row]
            for row in range(fixed[top], size - 1 if rank + 1 < count else 0):
                _branch(problems[top], solutions[top], row, problems[used], solutions[used])
                totals[used], fixed[used] = total(problems[used], solutions[used]), row
                used += totals[used] < FORBIDDEN / 2
    return best


@kernel
def _branch(parent: Array, choice: Array, split: int, problem: Array, solution: Array) -> None:
    """Fill in and solve the problem that keeps `choice` before row `split`, and not at it."""
    for i in range(len(parent)):
        for j in range(len(parent)):
            barred = j != choice[i] if i < split else i == split and j == choice[i]
            problem[i, j] = FORBIDDEN if barred else parent[i, j]
    columns = hungarian(problem)
    for i in range(len(columns)):
        solution[i] = columns[i]
