"""The Polya urn: which values of a Dirichlet process draw share an atom."""

from numba import types

from permsdask.kernels.compiling import IN_1D, INT, INTS_OUT, kernel
from permsdask.support.arrays import Floats, Ints


@kernel(IN_1D, types.float64, INT, INTS_OUT)
def label_atoms(u: Floats, alpha: float, n: int, labels: Ints) -> int:
    """Number the atoms of consecutive draws of n values, and return how many there are.

    Value i repeats each earlier one with probability 1 / (alpha + i), and is new otherwise.
    """
    atoms = 0
    for start in range(0, len(u), n):
        for i in range(n):
            pick = u[start + i] * (alpha + i)
            if pick < i:
                labels[start + i] = labels[start + int(pick)]
            else:
                labels[start + i] = atoms
                atoms += 1
    return atoms
