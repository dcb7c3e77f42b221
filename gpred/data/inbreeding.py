"""Inbreeding and single relationships, by Colleau's indirect method (Sargolzaei et al. 2005).

With A = TDT', one animal's column of A is a pass up its ancestors and a pass down to the animals
that are asked for. Taking a sire with all his mates shares both passes among his progeny.
Everything here takes parents as positions, -1 for unknown, with parents before their progeny.
"""

import numpy as np

from gpred._jit import jit
from gpred.errors import ConvergenceError

_MOST_ROUNDS = 200


def mendelian_variances(sire: np.ndarray, dam: np.ndarray, inbreeding: np.ndarray) -> np.ndarray:
    """D in A = TDT': the variance that an animal's known parents leave unexplained."""
    explained = np.append(0.25 * (1.0 + inbreeding), 0.0)
    return 1.0 - explained[sire] - explained[dam]


def exact_inbreeding(sire: np.ndarray, dam: np.ndarray) -> np.ndarray:
    """Inbreeding coefficients, with unknown parents unrelated and not inbred."""
    inbreeding = np.zeros(len(sire))
    walk = _Walk(sire, dam, np.zeros(len(sire), dtype=np.int32))
    walk.inbreed(np.flatnonzero((sire >= 0) & (dam >= 0)), inbreeding, np.zeros(1))
    return inbreeding


def iterative_inbreeding(sire: np.ndarray, dam: np.ndarray, cohort: np.ndarray) -> np.ndarray:
    """VanRaden's (1992) coefficients, for cohorts numbered from 0 in order of birth.

    An animal with an unknown parent takes the mean of those in its cohort with both parents known,
    and that parent is related to every animal no younger by twice the mean. Each mean is used as
    soon as it is known, so where parents are in earlier cohorts the second round only confirms.
    """
    inbreeding, means = np.zeros(len(sire)), np.zeros(cohort.max() + 1)
    walk = _Walk(sire, dam, cohort.astype(np.int32))
    complete = (sire >= 0) & (dam >= 0)
    members = np.split(np.argsort(cohort, kind="stable"), np.cumsum(np.bincount(cohort))[:-1])
    for _ in range(_MOST_ROUNDS):
        before = inbreeding.copy()
        for number, animals in enumerate(members):
            if len(known := animals[complete[animals]]):
                walk.inbreed(known, inbreeding, means)
                means[number] = inbreeding[animals[~complete[animals]]] = inbreeding[known].mean()
        if np.abs(inbreeding - before).max() < 1e-12:
            return inbreeding
    raise ConvergenceError(
        f"Iterative inbreeding had not settled after {_MOST_ROUNDS} rounds. Check that parents "
        "are born before their progeny, or use exact inbreeding."
    )


def relationships(
    sire: np.ndarray, dam: np.ndarray, mendelian: np.ndarray, left: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """A[left[i], right[i]] for each i."""
    if len(np.unique(right)) < len(np.unique(left)):
        left, right = right, left
    order = np.argsort(left, kind="stable")
    walk = _Walk(sire, dam, np.zeros(len(sire), dtype=np.int32))
    values = np.empty(len(left))
    values[order] = walk.pairs(
        left[order], right[order], order[:0], np.zeros(0), np.zeros(1), np.array(mendelian)
    )
    return values


def implied_diagonal(sire: np.ndarray, dam: np.ndarray, mendelian: np.ndarray) -> np.ndarray:
    """The diagonal of TDT' for any D."""
    own = mendelian.copy()
    both = np.flatnonzero((sire >= 0) & (dam >= 0))
    own[both] += 0.5 * relationships(sire, dam, mendelian, sire[both], dam[both])
    return _add_quarters(sire, dam, own)


class _Walk:
    """The pedigree with the scratch space of its passes, which is allocated once."""

    def __init__(self, sire: np.ndarray, dam: np.ndarray, cohort: np.ndarray) -> None:
        # An animal's fields lie together, since every visit is a jump in memory.
        fields = [("sire", "i4"), ("dam", "i4"), ("cohort", "i4"), ("visit", "i4")]
        self.animals = np.zeros(len(sire), dtype=[*fields, ("share", "f8"), ("value", "f8")])
        self.animals["sire"], self.animals["dam"], self.animals["cohort"] = sire, dam, cohort
        self.sire, self.dam = sire, dam
        self.scratch = np.empty((2, len(sire)), dtype=np.int32)
        self.visits = np.zeros(1, dtype=np.int32)

    def pairs(
        self,
        left: np.ndarray,
        right: np.ndarray,
        progeny: np.ndarray,
        inbreeding: np.ndarray,
        means: np.ndarray,
        mendelian: np.ndarray,
    ) -> np.ndarray:
        left, right, progeny = (a.astype(np.int32) for a in (left, right, progeny))
        state = self.animals, self.scratch, self.visits
        return _pairs(*state, left, right, progeny, inbreeding, means, mendelian)

    def inbreed(self, progeny: np.ndarray, inbreeding: np.ndarray, means: np.ndarray) -> None:
        """Fill in the coefficients of ``progeny``, oldest sire first."""
        progeny = progeny[np.argsort(self.sire[progeny], kind="stable")]
        self.pairs(self.sire[progeny], self.dam[progeny], progeny, inbreeding, means, np.zeros(0))


@jit()
def _list_ancestors(animals, start, visit, stack, listed, count):  # type: ignore[no-untyped-def]
    """Append ``start`` and its ancestors not yet seen on this visit, parents first."""
    if animals[start].visit == visit:
        return count
    top, stack[0] = 0, start
    while top >= 0:
        animal = animals[stack[top]]
        animal.visit = visit
        if animal.sire >= 0 and animals[animal.sire].visit != visit:
            top += 1
            stack[top] = animal.sire
        elif animal.dam >= 0 and animals[animal.dam].visit != visit:
            top += 1
            stack[top] = animal.dam
        else:
            listed[count] = stack[top]
            count += 1
            top -= 1
    return count


@jit()
def _pairs(animals, scratch, visits, left, right, progeny, inbreeding, means, mendelian):  # type: ignore[no-untyped-def]
    """Relationships of pairs sorted by ``left``.

    D is ``mendelian``; if that is empty it follows from ``inbreeding``, which is filled in for each
    pair's ``progeny`` on the way. Related unknown parents add 2·uᵢ·uⱼ·means[later cohort] to
    D[i, j], where u is the share of an animal's parents that is unknown.
    """
    stack, listed = scratch[0], scratch[1]
    values, origins, related = np.empty(len(left)), np.zeros(len(means)), np.zeros(len(means))
    first = 0
    while first < len(left):
        visits[0] += 1
        own = _list_ancestors(animals, left[first], visits[0], stack, listed, 0)
        count, last = own, first
        while last < len(left) and left[last] == left[first]:
            count = _list_ancestors(animals, right[last], visits[0], stack, listed, count)
            last += 1

        origins[:] = 0.0
        animals[left[first]].share = 1.0
        for i in listed[:own][::-1]:
            animal = animals[i]
            variance, unknown = 1.0, 0.0
            for parent in (animal.sire, animal.dam):
                if parent < 0:
                    unknown += 0.5
                    continue
                animals[parent].share += 0.5 * animal.share
                if not len(mendelian):
                    variance -= 0.25 * (1.0 + inbreeding[parent])
            origins[animal.cohort] += unknown * animal.share
            variance -= unknown * means[animal.cohort]
            animal.share *= mendelian[i] if len(mendelian) else variance

        earlier, later = 0.0, (origins * means).sum()
        for cohort in range(len(means)):
            earlier += origins[cohort]
            later -= origins[cohort] * means[cohort]
            related[cohort] = 2.0 * (earlier * means[cohort] + later)

        for i in listed[:count]:
            animal = animals[i]
            from_sire = animals[animal.sire].value if animal.sire >= 0 else related[animal.cohort]
            from_dam = animals[animal.dam].value if animal.dam >= 0 else related[animal.cohort]
            animal.value = animal.share + 0.5 * (from_sire + from_dam)
            animal.share = 0.0
        for pair in range(first, last):
            values[pair] = animals[right[pair]].value
            if len(progeny):
                inbreeding[progeny[pair]] = 0.5 * values[pair]
        first = last
    return values


@jit()
def _add_quarters(sire, dam, values):  # type: ignore[no-untyped-def]
    for i in range(len(values)):
        for parent in (sire[i], dam[i]):
            if parent >= 0:
                values[i] += 0.25 * values[parent]
    return values
