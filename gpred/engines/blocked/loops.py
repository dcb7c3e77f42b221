"""The blocked engine's passes over one block. Matrices are symmetric, and are filled or read only
in their upper triangle where the name of the argument says so."""

import numpy as np

from gpred._jit import jit


@jit(fastmath={"contract"})
def add_term(upper, record, stop, effect, value, level, K, sigma):  # type: ignore[no-untyped-def]
    """upper += Z(K ⊗ Σ)Z'. Entries are sorted by key and record, and ``stop`` ends each one's
    key."""
    for i in range(len(record)):
        row, related, linked = upper[record[i]], K[level[i]], sigma[effect[i]]
        for j in range(_first_of_record(record, stop, i), stop[i]):
            row[record[j]] += value[i] * value[j] * linked[effect[j]] * related[level[j]]


@jit(fastmath={"contract"})
def add_traces(upper, record, stop, effect, value, level, K, out):  # type: ignore[no-untyped-def]
    """out + out' gains tr(upper · Zₐ K Z_b') for each pair of effects."""
    for i in range(len(record)):
        row, related, sums = upper[record[i]], K[level[i]], out[effect[i]]
        for j in range(_first_of_record(record, stop, i), stop[i]):
            weight = 0.5 if record[j] == record[i] else 1.0
            sums[effect[j]] += weight * value[i] * value[j] * related[level[j]] * row[record[j]]


@jit(inline="always")
def _first_of_record(record, stop, i):  # type: ignore[no-untyped-def]
    first = i
    while first and stop[first - 1] == stop[i] and record[first - 1] == record[i]:
        first -= 1
    return first


@jit(inline="always")
def _times_design(row, columns, values, out):  # type: ignore[no-untyped-def]
    """out ← row @ Z, where each slot of ``columns`` and ``values`` has an entry of each record."""
    out[:] = 0.0
    for slot in range(len(columns)):
        for j in range(len(row)):
            out[columns[slot, j]] += row[j] * values[slot, j]


@jit(fastmath={"contract"})
def add_cross_products(upper, inverse, used, columns, values):  # type: ignore[no-untyped-def]
    """upper += Z'B⁻¹Z. ``columns`` count among the ``used`` ones, which are in rising order."""
    work = np.empty(len(used), dtype=upper.dtype)
    for i in range(len(inverse)):
        _times_design(inverse[i], columns, values, work)
        for slot in range(len(columns)):
            value = values[slot, i]
            if value != 0:
                row = upper[used[columns[slot, i]]]
                for at in range(columns[slot, i], len(used)):
                    row[used[at]] += value * work[at]


@jit(fastmath={"contract", "reassoc"})
def spread_errors(W, inverse, used, columns, values, upper, own, start, stop):  # type: ignore[no-untyped-def]
    """For some records: upper ← ZWZ', and own ← B⁻¹ZW at each of the record's entries of Z."""
    work, total = np.empty(len(used), dtype=W.dtype), np.empty(len(used), dtype=W.dtype)
    for i in range(start, stop):
        _times_design(inverse[i], columns, values, work)
        total[:] = 0.0
        for slot in range(len(columns)):
            row, value, product = W[used[columns[slot, i]]], values[slot, i], 0.0
            for at in range(len(used)):
                entry = row[used[at]]
                product += entry * work[at]
                total[at] += value * entry
            own[slot, i] = product
        for slot in range(len(columns)):
            for j in range(i, len(inverse)):
                upper[i, j] += values[slot, j] * total[columns[slot, j]]
