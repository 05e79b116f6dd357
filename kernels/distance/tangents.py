"""Products with tangents: the derivatives of a matrix in many parameters, shaped (rows, columns, width).

The parameters lie along the vector lanes, so every product is a sum of whole vectors, and skips the
zeros of the plain matrix. The width is a multiple of WIDTH, and all arrays are C-contiguous.
"""

import numpy as np

from ..jit import Floats, Ints, any_int, lean
from ..simd import LANES, fma, keep_small, load, splat, store

WIDTH = 5 * LANES
_NEGLIGIBLE = 1e-14
_DOUBLINGS = 28


@lean
def multiply(out: Floats, a: Floats, x: Floats, right: bool, add: bool, index: Ints) -> None:
    """out = a @ x, or x @ a if `right`; with `add` it is added. `index` is work space, larger than `a`."""
    keep_small()
    rows, inner = (a.shape[1], a.shape[0]) if right else a.shape
    along, across = (1, a.shape[1]) if right else (a.shape[1], 1)
    for i in range(rows):
        count = 0
        for k in range(inner):
            index[i, count + 1] = k
            count += int(abs(a.flat[i * along + k * across]) > _NEGLIGIBLE)
        index[i, 0] = count
    width, side, other = x.shape[2], int(right), 1 - int(right)
    for j in range(x.shape[other]):
        source = any_int(x.ctypes.data) + j * x.strides[other], x.strides[side] // 8
        target = any_int(out.ctypes.data) + j * out.strides[other], out.strides[side] // 8
        for p in range(0, width, WIDTH):
            for i in range(rows):
                u0 = u1 = u2 = u3 = u4 = splat(0.0)
                if add:
                    if index[np.uint64(i), 0] == 0:
                        continue
                    u0, u1, u2 = load(target, i, p), load(target, i, p + 8), load(target, i, p + 16)
                    u3, u4 = load(target, i, p + 24), load(target, i, p + 32)
                for place in range(index[np.uint64(i), 0]):
                    k = index[np.uint64(i), np.uint64(place + 1)]
                    c = splat(a.flat[np.uint64(i * along + k * across)])
                    u0, u1 = fma(c, load(source, k, p), u0), fma(c, load(source, k, p + 8), u1)
                    u2, u3 = fma(c, load(source, k, p + 16), u2), fma(c, load(source, k, p + 24), u3)
                    u4 = fma(c, load(source, k, p + 32), u4)
                for number, u in enumerate((u0, u1, u2, u3, u4)):
                    store(target, i, p + number * LANES, u)


class Algebra:
    """Hands out tangents, which last until `restart`. The same requests must follow each restart."""

    def __init__(self, parameters: int, largest: int) -> None:
        self.width = -(-parameters // WIDTH) * WIDTH
        self._index = np.zeros((largest, largest + 2), dtype=np.int64)
        self._blocks: list[Floats] = []
        self._used = 0

    def restart(self) -> None:
        self._used = 0

    def empty(self, rows: int, columns: int) -> Floats:
        if self._used == len(self._blocks):
            size = rows * columns * self.width
            block = np.zeros(size + LANES)
            skip = -(block.ctypes.data // 8) % LANES
            self._blocks.append(block[skip : skip + size].reshape(rows, columns, self.width))
        self._used += 1
        return self._blocks[self._used - 1]

    def zeros(self, rows: int, columns: int) -> Floats:
        out = self.empty(rows, columns)
        out.fill(0.0)
        return out

    def left(self, a: Floats, x: Floats, plus: Floats | None = None) -> Floats:
        """a @ x, added to `plus` in place if that is given."""
        out = self.empty(len(a), x.shape[1]) if plus is None else plus
        multiply(out, np.ascontiguousarray(a), x, False, plus is not None, self._index)
        return out

    def right(self, x: Floats, a: Floats, plus: Floats | None = None) -> Floats:
        """x @ a, likewise. Columns of x beyond the rows of `a` are left out."""
        out = self.empty(len(x), a.shape[1]) if plus is None else plus
        multiply(out, np.ascontiguousarray(a), x, True, plus is not None, self._index)
        return out

    def accumulate(self, x: Floats, a: Floats, b: Floats, seen: Floats | None = None) -> None:
        """x = sum of a^j @ x @ b^j, by doubling, until the terms have vanished from `seen` @ x."""
        half, a, b = self.empty(*x.shape[:2]), np.ascontiguousarray(a), np.ascontiguousarray(b)
        for _ in range(_DOUBLINGS):
            multiply(half, b, x, True, False, self._index)
            multiply(x, a, half, False, True, self._index)
            a, b = a.dot(a), b.dot(b)
            rest = a if seen is None else seen.dot(a)
            if np.vdot(rest, rest) * np.vdot(b, b) < 1e-16:
                break
