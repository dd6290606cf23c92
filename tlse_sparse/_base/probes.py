"""Random vectors, from streams of our own."""

from functools import cache, lru_cache, partial

import numpy as np

from .arrays import Array

SEEDS = 2**63  # the range of a seed drawn from a generator
_KEPT = 2**14  # numbers, which cost less to keep than a generator does to start
_SALT = int.from_bytes(b"tlse-sparse")


def stream(*seeds: int) -> np.random.Generator:
    """A generator for probes. It is never ``default_rng(seed)``, which the data may have come from.

    A probe that equals a row of C or of A is blind to the very directions that it should find.
    """
    return np.random.Generator(np.random.PCG64(_sequence(*seeds)))


@lru_cache(maxsize=8)
def _sequence(*seeds: int) -> np.random.SeedSequence:
    return np.random.SeedSequence([_SALT, *seeds])


def gaussian(rng: np.random.Generator, n: int, k: int = 1) -> Array:
    """A block of standard normal vectors."""
    return rng.standard_normal((k, n)).T


def uniform(n: int) -> Array:
    """A fixed, read-only vector with mean 0 and variance 1, for where the law does not matter."""
    return _kept_uniform()[:n] if n <= _KEPT else _uniform(n)


def _uniform(n: int) -> Array:
    vector = stream().uniform(-(3**0.5), 3**0.5, (n, 1))
    vector.flags.writeable = False
    return vector


_kept_uniform = cache(partial(_uniform, _KEPT))


def random_signs(rng: np.random.Generator, n: int, count: int) -> Array:
    words = np.asarray(rng.bit_generator.random_raw(n * count // 64 + 1))
    bits = np.unpackbits(words.view(np.uint8), count=n * count).view(np.int8)
    return (1 - 2 * bits).astype(float).reshape(count, n).T
