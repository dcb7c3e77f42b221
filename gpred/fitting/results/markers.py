"""A fit's tests of single markers, and its variance along the genome."""

from collections.abc import Sequence

import pandas as pd

from gpred.data.genotypes import GenotypesLike, as_genotypes
from gpred.errors import ModelError
from gpred.fitting.association.scan import association_table
from gpred.fitting.association.settings import Scan
from gpred.fitting.results.base import Results
from gpred.prediction.windows import window_table
from gpred.sampling.markers.solution import MarkerSolution


class MarkerResults(Results):
    def association(
        self,
        genotypes: GenotypesLike | None = None,
        exact: bool = False,
        *,
        screen: float | None = None,
        leave_chromosome_out: bool = False,
        min_maf: float = 0.0,
        factor: str | Sequence[str] | None = None,
        part: tuple[int, int] = (0, 1),
    ) -> pd.DataFrame:
        """Test each marker in turn as a fixed effect of this model.

        Parameters
        ----------
        genotypes : Genotypes, pandas.DataFrame or array, optional
            The markers to test, matched to the records by ID. By default, those of the kernel.
        exact : bool, default False
            Whether the variances are estimated again at each marker. Otherwise their ratios are
            kept. It is quick for one trait with one random term, and else takes a fit a marker.
        screen : float, optional
            With ``exact``, only markers whose p at the kept variances is below this are refitted.
        leave_chromosome_out : bool, default False
            Whether each chromosome is tested with kernels that are made from the other chromosomes.
        min_maf : float, default 0
            Markers with a lower minor allele frequency among those with records are not tested.
        factor : str or list of str, optional
            The column with the IDs of the genotypes; or two columns of parents, whose dosages are
            added. By default it is that of the genetic term.
        part : tuple of int, default (0, 1)
            ``(i, k)`` tests the i-th of k runs of markers, counting from 0.

        Returns
        -------
        pandas.DataFrame
            Each marker's ``chromosome``, ``position`` and counted ``allele``, with the ``effect``
            of one copy, its ``se`` and the ``p`` of Wald's F test. These are NaN for a marker that
            does not vary, is too rare, or is explained by the fixed effects. With several traits
            there is a row for each, and ``p_joint`` tests them together. Its ``attrs`` hold the
            ``inflation`` factor and Bonferroni's ``threshold``.

        Examples
        --------
        >>> import gpred
        >>> genotypes = gpred.simulate_genotypes(80, 200, seed=1)
        >>> data = gpred.simulate_trait(genotypes, 0.6, 20)
        >>> fit = gpred.fit("y ~ 1", data, {"id": gpred.Random("id", gpred.a_mat(genotypes))})
        >>> list(fit.association())
        ['chromosome', 'position', 'allele', 'effect', 'se', 'p']
        """
        scan = Scan(
            exact=exact,
            screen=screen,
            leave_chromosome_out=leave_chromosome_out,
            min_maf=min_maf,
            factor=factor,
        )
        given = None if genotypes is None else as_genotypes(genotypes)
        return self._marked(association_table(self._fitted, given, scan, part))

    def windows(
        self, term: str, markers: int | None = None, length: int | None = None
    ) -> pd.DataFrame:
        """Give the share of a Bayesian marker term's variance in each stretch of the genome.

        Parameters
        ----------
        term : str
            The name of a term that has a prior.
        markers : int, optional
            The number of neighbouring markers in a window, 20 by default.
        length : int, optional
            In place of that, a window's length in the units of the markers' positions.

        Returns
        -------
        pandas.DataFrame
            Each window's place and markers, the posterior mean of its ``share`` with a 95%
            interval, and the ``probability`` that the share is above 1%. Linked windows covary, so
            the shares need not add up to 1.
        """
        own, solution = self._model.term(term), self._fitted.estimate.solution
        if own.prior is None or not isinstance(solution, MarkerSolution):
            raise ModelError(f"Windows need a term with a prior on its markers; {term!r} has none.")
        return self._marked(window_table(solution, own, markers, length))
