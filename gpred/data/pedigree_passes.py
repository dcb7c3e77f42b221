"""Single passes over a pedigree whose parents are positions, -1 for unknown."""

import numpy as np

from gpred._jit import jit


@jit()
def parents_first(sire: np.ndarray, dam: np.ndarray) -> tuple[np.ndarray, bool]:
    """An order with parents before progeny that moves no animal needlessly, and True.

    If there is none: a loop, each animal followed by one of its parents, and False.
    """
    unseen, open_, placed = 0, 1, 2
    state = np.zeros(len(sire), dtype=np.int8)
    order, stack = np.empty(len(sire), dtype=np.int32), np.empty(len(sire), dtype=np.int32)
    count = 0
    for start in range(len(sire)):
        top, stack[0] = (0 if state[start] == unseen else -1), start
        while top >= 0:
            animal = stack[top]
            state[animal] = open_
            parent = sire[animal]
            if parent < 0 or state[parent] == placed:
                parent = dam[animal]
            if parent < 0 or state[parent] == placed:
                state[animal], order[count] = placed, animal
                count += 1
                top -= 1
            elif state[parent] == open_:
                first = top
                while stack[first] != parent:
                    first -= 1
                return stack[first : top + 1], False
            else:
                top += 1
                stack[top] = parent
    return order, True


@jit()
def depths(sire: np.ndarray, dam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Generations to the most distant ancestor, and Σ (½)^generation over known ancestors."""
    longest, equivalent = np.zeros(len(sire), dtype=np.int32), np.zeros(len(sire))
    for i in range(len(sire)):
        for parent in (sire[i], dam[i]):
            if parent >= 0:
                longest[i] = max(longest[i], longest[parent] + 1)
                equivalent[i] += 0.5 * (1.0 + equivalent[parent])
    return longest, equivalent


@jit()
def mark_ancestors(sire: np.ndarray, dam: np.ndarray, marked: np.ndarray) -> None:
    """Extend a mask to the ancestors of the animals in it."""
    for i in range(len(sire) - 1, -1, -1):
        if marked[i]:
            for parent in (sire[i], dam[i]):
                if parent >= 0:
                    marked[parent] = True


@jit()
def pass_up(sire: np.ndarray, dam: np.ndarray, values: np.ndarray) -> None:
    """values ← T' values: each animal hands half of its row to each parent, youngest first."""
    if values.shape[1] == 1:  # Several times quicker without the slices.
        for i in range(len(sire) - 1, -1, -1):
            for parent in (sire[i], dam[i]):
                if parent >= 0:
                    values[parent, 0] += 0.5 * values[i, 0]
        return
    for i in range(len(sire) - 1, -1, -1):
        for parent in (sire[i], dam[i]):
            if parent >= 0:
                source, target = values[i], values[parent]
                for k in range(len(source)):
                    target[k] += 0.5 * source[k]


@jit()
def pass_down(sire: np.ndarray, dam: np.ndarray, values: np.ndarray) -> None:
    """values ← T values: each animal adds half of each parent's row, oldest first."""
    if values.shape[1] == 1:
        for i in range(len(sire)):
            for parent in (sire[i], dam[i]):
                if parent >= 0:
                    values[i, 0] += 0.5 * values[parent, 0]
        return
    for i in range(len(sire)):
        for parent in (sire[i], dam[i]):
            if parent >= 0:
                source, target = values[parent], values[i]
                for k in range(len(source)):
                    target[k] += 0.5 * source[k]


def by_family(sire: np.ndarray, dam: np.ndarray) -> np.ndarray:
    """An order by generation, and within it by whichever parents are the more numerous."""
    parent = max((dam, sire), key=lambda each: np.count_nonzero(np.bincount(each + 1)))
    depth = depths(sire, dam)[0]
    order, position, start = stable_order(depth), np.full(len(sire) + 1, -1, dtype=np.int32), 0
    for end in np.cumsum(np.bincount(depth)).tolist():
        born = order[start:end]
        born[:] = born[stable_order(position[parent[born]])]
        position[born], start = np.arange(start, end), end
    return order


def stable_order(keys: np.ndarray) -> np.ndarray:
    """A stable argsort of 32-bit integers, as a plain sort, which is many times quicker."""
    packed = keys.astype(np.int64)
    packed <<= 32
    packed |= np.arange(len(keys), dtype=np.int32)
    packed.sort()
    return packed.astype(np.int32)


def positions_in(kept: np.ndarray, total: int) -> np.ndarray:
    """Where each of ``total`` animals stands in ``kept``, or -1; an index of -1 gives -1 too."""
    position = np.full(total + 1, -1, dtype=np.int32)
    position[kept] = np.arange(len(kept), dtype=np.int32)
    return position


def renumber(parents: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The parents of the animals ``kept``, as positions among those animals."""
    return positions_in(kept, len(parents))[parents[kept]]
