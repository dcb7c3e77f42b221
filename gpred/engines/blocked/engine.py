"""The blocked engine's likelihood and derivatives.

A step costs the cubes of the blocks' sizes and of the crossing unknowns, and never that of the
records. So it grows in step with the number of trials.
"""

from functools import cached_property, partial

import numpy as np
from scipy import sparse

from gpred._resources import in_threads, require_memory
from gpred.engines.base import LOG_2PI, Approximation, Engine, State
from gpred.engines.blocked import loops
from gpred.engines.blocked.crossing import Group, Part
from gpred.engines.blocked.errors import BlockedErrors
from gpred.engines.blocked.plan import Plan, factors_of_term, plan_blocks
from gpred.engines.blocked.solution import BlockedSystem
from gpred.engines.information import information_by_solves
from gpred.linalg.congruence import congruence
from gpred.linalg.dense import Floats, chunks, dot, gram, mirror, routine
from gpred.model.model import Model
from gpred.model.term import Term

_COSTLY = 1e10  # Operations. A step this long is worth taking roughly at first.
_DRAWS, _FEW_DRAWS = 64, 6


class BlockedEngine(Engine):
    name = "blocked"

    def __init__(self, model: Model, plan: Plan | None = None) -> None:
        super().__init__(model)
        plan = plan or plan_blocks(model)
        what = (
            f"The blocked engine, with blocks of up to {max(map(len, plan.blocks)):,} records and "
            f"{plan.size:,} effects across them,"
        )
        require_memory(
            plan.memory(model),
            what,
            "Use fewer factors, or engine='iterative' with given variances.",
        )
        self.system, self.operations = BlockedSystem(model, plan), plan.operations
        # A field's own errors keep B positive definite when its nugget is zero.
        self.residual_floor = 1e-6 * (
            bool(plan.crossing) and not any(t.is_error for t in model.terms)
        )
        # Sampling a crossing term's traces takes a product with its kernel for each effect.
        each = sum(
            2.0 * len(t.recorded) ** 2 * t.d
            for own in plan.crossing
            for t in own
            if not t.independent
        )
        self._draws = int(np.clip(max(plan.operations / 10, 1e9) / max(each, 1), 12, _DRAWS))
        if plan.operations > _COSTLY:
            self.tolerance = 1e-2 if plan.operations > 20 * _COSTLY else 1e-3

    def at(self, theta: np.ndarray) -> "BlockedState":
        return BlockedState(self.system, theta, np.float64, self._draws)

    def approximations(self) -> list[Approximation]:
        if self.operations < _COSTLY or not (1e-12 < self.model.scale[-1] < 1e12):
            return []
        single = partial(BlockedState, self.system, dtype=np.float32, draws=self._draws)
        noise = np.sqrt(len(self.model.scale) / self._draws)
        sampled = [Approximation(partial(single, rough=True), noise)]
        return sampled * (self.model.reml and self._draws == _DRAWS) + [Approximation(single, 0.0)]


class BlockedState(BlockedErrors, State):
    """With ``rough``, the traces come from ``draws`` sets of data simulated at θ."""

    def __init__(
        self,
        system: BlockedSystem,
        theta: np.ndarray,
        dtype: Floats,
        draws: int,
        rough: bool = False,
    ) -> None:
        super().__init__(system, theta, dtype)
        self._draws, self._rough, model = draws, rough, self.model
        pivots = [self.factor.diagonal()[: None if model.reml else self.crossing.random]]
        log_determinant = (
            2
            * np.log(
                np.concatenate(pivots + [f.diagonal() for f in self.factors]), dtype=float
            ).sum()
        )
        count = model.n - model.p * model.reml
        self.loglik = -0.5 * float(log_determinant + (model.y * self.Py).sum() + count * LOG_2PI)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self._information(self.Py)

    @cached_property
    def average_information(self) -> np.ndarray:
        return self._moments[0]

    @cached_property
    def score(self) -> np.ndarray:
        return 0.5 * (self._moments[1] - self.parameter_traces)

    def sampled_information(self) -> np.ndarray | None:
        """The average information of simulated data. It serves the first exact step of a fit."""
        if self._rough or self.dtype is np.float64 or not self.model.reml:
            return None
        draws = self._simulated.T[:_FEW_DRAWS]
        own = (self._information(Py)[0] for Py in draws)
        return sum(own, np.zeros(())) / len(draws)

    def _information(self, Py: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """½ y'PVₖPVₗPy, and y'PVₖPy."""
        crossing, count = self.crossing, len(self.theta)
        information, crossed = (
            np.zeros((count, count)),
            np.zeros((crossing.size, count), self.dtype),
        )
        quadratics, variates = np.zeros(count), self.system.variates(Py, self.theta)
        for rows, factor, block in zip(self.blocks, self.factors, variates, strict=True):
            quadratics += dot(block.T, Py[rows])
            own = np.flatnonzero(block.any(axis=0))  # Other trials' parameters add nothing.
            if len(own):
                solve, used = routine("trsm", factor), np.unique(crossing.columns[:, rows])
                white = solve(1.0, factor, block[:, own], lower=True)
                information[np.ix_(own, own)] += routine("syrk", white)(
                    1.0, white, trans=True, lower=True
                )
                solved = solve(1.0, factor, white, lower=True, trans_a=True, overwrite_b=True)
                crossed[np.ix_(used, own)] += crossing.Z[rows][:, used].T @ solved
        explained = gram(self.whiten(crossed).T.astype(float))
        return 0.5 * (mirror(information) - explained), quadratics

    def expected_information(self) -> np.ndarray:
        project = partial(self.project, fixed=self.model.reml)
        return information_by_solves(
            self, project, lambda count, each: chunks(count, 2**22 // self.model.n // each)
        )

    def traces(self, term: Term) -> np.ndarray:
        """Where only a term's factors cross, most pairs of effects are in no parameter's trace, and
        the matrix is sampled. It then serves only to shape the steps."""
        if term in self.system.plan.by_factors or (
            self._rough and term not in self.system.plan.local
        ):
            if term not in self._sampled:
                sampled = self._sampled_traces(term)
                self._sampled[term] = sampled if self._rough else self._corrected(term, sampled)
            return self._sampled[term]
        return (self._sampled_locally if self._rough else self._exact[0])[term]

    def _corrected(self, term: Term, traces: np.ndarray) -> np.ndarray:
        """The least change to sampled traces that makes them agree with those that are known."""
        local, loaded = self._exact
        if term in local:
            np.fill_diagonal(traces, local[term].diagonal())
        loadings = factors_of_term(term).loadings(self.theta[term.parameters])
        lack, inverse = loaded[term] - traces @ loadings, np.linalg.pinv(loadings)
        half = (lack - 0.5 * inverse.T @ (loadings.T @ lack)) @ inverse
        return traces + half + half.T

    @cached_property
    def parameter_traces(self) -> np.ndarray:
        parts = []
        for term in self.model.components:
            if self._rough or term not in self.system.plan.by_factors:
                parts.append(term.gradient(self.theta, self.traces(term)))
            else:
                local, loaded = self._exact
                specific = local[term].diagonal() if term in local else np.zeros(term.d)
                parts.append(factors_of_term(term).pack(2 * loaded[term], specific))
        return np.concatenate(parts)

    @cached_property
    def _exact(self) -> tuple[dict[Term, np.ndarray], dict[Term, np.ndarray]]:
        """Each term's traces; and, for those whose factors cross, the traces times Λ."""
        crossing, plan = self.crossing, self.system.plan
        W = self.W if self.model.reml else crossing.errors(self.factor, fixed=False)
        own = np.zeros(crossing.columns.shape)  # PZG = B⁻¹ZW, at each entry of Z.
        blocks = zip(self.blocks, self.factors, strict=True)
        traces, loaded = (
            self.system.local.traces(self._projection(W, *each, own) for each in blocks),
            {},
        )
        for group, loading in zip(self.system.groups, self.loadings, strict=True):
            term, product = group.terms[0], np.zeros(loading.shape)
            parts = [part for part in crossing.parts if part.group is group]
            for part in parts:
                for slot, (_, effect, value) in enumerate(group.slots, part.slot):
                    product[:, part.factor] += np.bincount(effect, value * own[slot], term.d)
            if len(group.terms) > 1:
                traces |= self._merged_traces(group, parts[0], W, product.item())
            elif term in plan.by_factors:
                loaded[term] = product
            else:
                half = np.linalg.solve(loading.T, product.T)
                traces[term] = (half + half.T) / 2
        return traces, loaded

    def _projection(
        self, W: np.ndarray, rows: np.ndarray, factor: np.ndarray, own: np.ndarray
    ) -> np.ndarray:
        """The upper triangle of one block of P = B⁻¹ − B⁻¹ZWZ'B⁻¹. It fills that block of
        ``own``."""
        root = routine("trtri", factor)(factor, lower=True)[0]
        inverse, (used, *slots) = (
            mirror(routine("lauum", root)(root, lower=True)[0]).T,
            self.crossing.of_block(rows),
        )
        upper, found = np.zeros_like(inverse), np.zeros((len(own), len(rows)))
        in_threads(
            lambda some: loops.spread_errors(
                W, inverse, used, *slots, upper, found, some.start, some.stop
            ),
            chunks(len(rows), 256),
        )
        own[:, rows], middle = found, congruence(root, upper.T, transpose=False)
        middle *= -1
        middle[np.diag_indices(len(rows))] += 1
        return congruence(root, middle, transpose=True).T

    def _merged_traces(
        self, group: Group, part: Part, W: np.ndarray, total: float
    ) -> dict[Term, np.ndarray]:
        """From Z'PZ = M − MWM. The traces weighted by their variances add up to ``total``, which
        spares the product for one kernel, unless its variance is too near zero."""
        assert self.M is not None
        rows, order, theta, traces = self.M[part.span], part.root.order, self.theta, {}
        shares = {term: theta[term.first] / self.model.scale[term.first] for term in group.kernels}
        spared = max(shares, key=shares.__getitem__, default=None)
        for term in group.terms:
            if term is spared and shares[term] > 1e-3:
                continue
            if term.independent:
                first, upper = (
                    rows[:, part.span].trace(dtype=float),
                    routine("syrk", W)(1.0, rows.T, lower=True).T,
                )
                second = 2 * _inner(upper, W) - _inner(upper.diagonal()[None], W.diagonal()[None])
            else:
                related = group.kernels[term][np.ix_(order, order)].astype(W.dtype) @ rows
                first, second = related[:, part.span].trace(dtype=float), _inner(rows @ W, related)
            traces[term] = np.array([[first - second]])
        if spared is not None and spared not in traces:
            rest = sum(theta[term.first] * trace for term, trace in traces.items())
            traces[spared] = (total - rest) / theta[spared.first]
        return traces

    @cached_property
    def _sampled(self) -> dict[Term, np.ndarray]:
        return {}

    @cached_property
    def _simulated(self) -> np.ndarray:
        """Py for data drawn at θ, whose covariance is P. Every state uses the same numbers."""
        rng, data = np.random.default_rng(0), np.empty((self.model.n, self._draws))
        for rows, factor in zip(self.blocks, self.factors, strict=True):
            noise = rng.standard_normal((len(rows), self._draws), np.float32)
            data[rows] = routine("trmm", factor)(1.0, factor, noise, lower=True)
        noise = rng.standard_normal((self.crossing.rank, self._draws), np.float32).astype(
            self.dtype
        )
        noise[self.crossing.random :] = 0.0
        return self.project(data + self.crossing.Z @ self.crossing.expand(noise), self.model.reml)

    @cached_property
    def _sampled_locally(self) -> dict[Term, np.ndarray]:
        drawn = self._simulated.astype(self.dtype)
        products = (
            routine("syrk", drawn)(1 / self._draws, drawn[rows], lower=True).T
            for rows in self.blocks
        )
        return self.system.local.traces(products)

    def _sampled_traces(self, term: Term) -> np.ndarray:
        (group,) = (group for group in self.system.groups if term in group.terms)
        Z, total = sparse.csr_array(group.terms[0].Z_recorded).T, np.zeros((term.d, term.d))
        for some in chunks(self._draws, 2**23 // Z.shape[0]):
            sums = (
                (Z @ self._simulated[:, some])
                .reshape(group.size, term.d, -1)
                .swapaxes(1, 2)
                .reshape(group.size, -1)
            )
            related = sums if term.independent else dot(sums.T, group.kernels[term]).T
            total += dot(sums.reshape(-1, term.d).T, related.reshape(-1, term.d))
        return (total + total.T) / (2 * self._draws)


def _inner(one: np.ndarray, other: np.ndarray) -> float:
    """The sum of the products of entries, added up in double precision."""
    return float(np.einsum("ij,ij->i", one, other).sum(dtype=float))
