"""Random generators that depend on the job's seed and a name alone, and their stored form."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from ..hpc.plan import Field

STATE = Field((6,), "<u8")
"""A generator's state: the two 128-bit words of PCG64 in halves, and its spare 32 bits."""


def generator(seed: int, name: str) -> np.random.Generator:
    digest = hashlib.sha256(f"{seed}\0{name}".encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest, "little")))


def pack(random: np.random.Generator) -> NDArray[np.uint64]:
    state = random.bit_generator.state
    words = [half for key in ("state", "inc") for half in divmod(state["state"][key], 2**64)]
    return np.array([*words, state["has_uint32"], state["uinteger"]], dtype=np.uint64)


def unpack(words: NDArray[np.uint64]) -> np.random.Generator:
    a, b, c, d, has_spare, spare = map(int, words)
    bits = np.random.PCG64(0)
    state = {"state": a * 2**64 + b, "inc": c * 2**64 + d}
    bits.state = {"bit_generator": "PCG64", "state": state, "has_uint32": has_spare, "uinteger": spare}  # type: ignore[typeddict-item]
    return np.random.Generator(bits)
