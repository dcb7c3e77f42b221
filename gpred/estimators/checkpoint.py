"""The parameters of a long fit, kept after each step so that it can go on after a kill."""

from hashlib import blake2b
from pathlib import Path

import numpy as np

from gpred._version import __version__
from gpred.errors import InputError, warn
from gpred.estimators.estimate import Problem
from gpred.io.atomic import PathLike
from gpred.io.container import read_container, write_container
from gpred.model.model import Model

_KIND, _VERSION = "parameters", 1


class Checkpoint:
    """The file's name is a digest of the model and the data, so no other fit resumes from it."""

    def __init__(self, folder: PathLike, model: Model, problem: Problem) -> None:
        probe = np.cos(np.arange(model.n))
        images = model.covariance_times(probe, problem.start), model.X.T @ probe
        digest = blake2b(repr((__version__, model.names, model.reml)).encode(), digest_size=8)
        for part in (
            model.response,
            problem.free,
            *(np.frexp(each)[0].astype(np.float32) for each in images),
        ):
            digest.update(np.ascontiguousarray(part).data)
        self._path = Path(folder, f"fit-{digest.hexdigest()}.gpred")

    def resume(self) -> np.ndarray | None:
        if not self._path.exists():
            return None
        try:
            return read_container(self._path, _KIND, _VERSION)[2]["theta"].copy()
        except InputError as error:
            warn(f"{error} The fit starts again.")
            return None

    def save(self, theta: np.ndarray) -> None:
        write_container(self._path, _KIND, _VERSION, {}, {"theta": theta})

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)
