"""Compile inner loops with numba. Importing this takes longer than most repairs, so only heavy jobs do.

numba keeps the machine code beside the source or, in a read-only install, in the user's cache folder. It
compiles again when a kernel's own file changes, but not when a file that it calls does: after editing
one that others call, delete the `*.nbi` files.

An index is cast to `np.uint64` where the check for a negative one would stop a loop being vectorised.
"""

from collections.abc import Callable
from typing import TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered, which lets them use vector instructions. NaN and infinity keep their meaning.
_OPTIONS = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    try:
        return cast(Function, njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder can be written, so each run compiles for itself
        return cast(Function, njit(**_OPTIONS)(function))
