"""The contributing guide's example of an estimator: Fisher scoring with nothing to speed it up."""

from gpred.estimators.ascent import Ascent


def scoring(engine, problem):
    """``Ascent`` keeps to the bounds, halves steps, stops, and warns if it has not converged."""
    return Ascent(engine, problem).climb(lambda state: state.expected_information(), limit=200)
