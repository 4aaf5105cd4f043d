"""Random numbers as a pure function of seed, stream, path and draw. kernels/random.h states the same in C++."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from gpu_pricer.arrays import Floats, Integers

Words = Integers
_LOW_HALF = np.uint64(0xFFFFFFFF)


@dataclass(frozen=True)
class Sampling:
    """With `antithetic`, paths 2i and 2i + 1 share the draws of source i, the second mirrored.

    Paths can also be branches, 2^branch_bits to each of the `trunks`. A branch repeats the first `trunk_draws` of that
    path of `trunk_stream`, and then goes its own way. That restarts any model in mid-path without knowing its state.
    """

    seed: int
    antithetic: bool
    stream: int = 0
    branch_bits: int = 0
    trunk_stream: int = 0
    trunk_draws: int = 0
    trunks: Integers = field(default_factory=lambda: np.zeros(0, dtype=int))

    def tables(self) -> list[Any]:
        """In the order that kernels/random.h reads them."""
        seed = np.array([self.seed & 0xFFFFFFFF, self.seed >> 32], dtype=np.uint32).view(np.int32)
        return [seed, self.antithetic, self.stream, self.branch_bits, self.trunk_stream, self.trunk_draws, self.trunks]


def philox(counter: tuple[Words, Words, Words, Words], key: int) -> tuple[Words, Words, Words, Words]:
    """Philox4x32-10, on 32-bit words held in 64 bits."""
    a, b, c, d = counter
    key_low, key_high = key & 0xFFFFFFFF, key >> 32
    for _ in range(10):
        first, second = a * np.uint64(0xD2511F53), c * np.uint64(0xCD9E8D57)
        a, b, c, d = (second >> 32) ^ b ^ key_low, second & _LOW_HALF, (first >> 32) ^ d ^ key_high, first & _LOW_HALF
        key_low, key_high = (key_low + 0x9E3779B9) & 0xFFFFFFFF, (key_high + 0xBB67AE85) & 0xFFFFFFFF
    return a, b, c, d


class Draws:
    """The draws of a block of paths, in order."""

    def __init__(self, sampling: Sampling, first_path: int, paths: int) -> None:
        self.paths = paths
        numbers = np.arange(first_path, first_path + paths, dtype=np.uint64)
        self._sampling, self._drawn = sampling, 0
        self._sources: Words
        self._trunk: Draws | None = None
        if bits := sampling.branch_bits:
            trunks = sampling.trunks[numbers >> bits].astype(np.uint64)
            numbers = trunks << bits | numbers & (2**bits - 1)
            self._trunk = Draws(Sampling(sampling.seed, False, sampling.trunk_stream), 0, paths)
            self._trunk._sources = trunks
        self._sources = numbers >> 1 if sampling.antithetic else numbers
        self._mirror = (numbers & 1) * _LOW_HALF if sampling.antithetic else np.uint64(0)

    def uniform(self) -> Floats:
        if self._trunk and self._trunk._drawn < self._sampling.trunk_draws:
            return self._trunk.uniform()
        group, place = divmod(self._drawn, 4)
        if place == 0:
            counter, stream = (np.full(1, word, dtype=np.uint64) for word in (group, self._sampling.stream))
            self._words = philox((counter, self._sources & _LOW_HALF, self._sources >> 32, stream), self._sampling.seed)
        self._drawn += 1
        return np.asarray(((self._words[place] ^ self._mirror) + 0.5) / 2**32)

    def normal(self) -> Floats:
        return np.asarray(ndtri(self.uniform()))
