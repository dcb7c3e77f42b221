"""Files from which a chain that was killed goes on, with the very same draws."""

from hashlib import blake2b
from pathlib import Path

import numpy as np

from gpred._version import __version__
from gpred.engines.equations.system import Equations
from gpred.errors import InputError, warn
from gpred.io.container import read_container, write_container
from gpred.sampling.settings import Sampler

_KIND, _VERSION = "checkpoint", 1


class Checkpoints:
    """A file's name holds all that the draws depend on, so that no other run resumes from it."""

    def __init__(
        self, sampler: Sampler, equations: Equations, vectors: list[np.ndarray], run: object
    ) -> None:
        self._paths: list[Path] = []
        if sampler.checkpoint is None:
            return
        settings = (__version__, sampler.scheme, sampler.thin, sampler.chains, sampler.seed, run)
        digest = blake2b(repr(settings).encode(), digest_size=8)
        parts, probe = (
            [*vectors, equations.W.indices, equations.W.data],
            np.cos(np.arange(equations.model.n)),
        )
        for term in equations.model.components:
            image = term.Z @ term.kernel.matvec(term.gather(probe)).ravel()
            parts += [term.covariance.linked, image.astype(np.float32)]
        for part in parts:
            digest.update(np.ascontiguousarray(part).data)
        names = (f"chain-{digest.hexdigest()}-{chain}.gpred" for chain in range(sampler.chains))
        self._paths = [Path(sampler.checkpoint, name) for name in names]

    def save(
        self, chain: int, rounds: int, rng: np.random.Generator, arrays: dict[str, np.ndarray]
    ) -> None:
        if self._paths:
            meta = {"rounds": rounds, "generator": rng.bit_generator.state}
            write_container(self._paths[chain], _KIND, _VERSION, meta, arrays)

    def remove(self) -> None:
        for path in self._paths:
            path.unlink(missing_ok=True)

    def resume(self, chain: int, rng: np.random.Generator, arrays: dict[str, np.ndarray]) -> int:
        """Fill the arrays and the generator from a checkpoint, and give its round."""
        if not self._paths or not (path := self._paths[chain]).exists():
            return 0
        try:
            _, meta, stored = read_container(path, _KIND, _VERSION)
        except InputError as error:
            warn(f"{error} The chain starts again.")
            return 0
        for name, array in arrays.items():
            array[...] = stored[name]
        rng.bit_generator.state = meta["generator"]
        return int(meta["rounds"])
