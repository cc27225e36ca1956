"""How kernels are compiled, and memory that suits them."""

import ctypes
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import DTypeLike

from cluttercast.forking import hold_across_forks
from cluttercast.synthesis.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_CACHE_LINE = 64

# The compiler's lock is always taken before LLVM's.
hold_across_forks(ffi.lib._lock._lock)
hold_across_forks(global_compiler_lock)


def kernel(function: Function) -> Function:
    """Compile an entry point. It releases the GIL, and is kept on disk.

    Let it fill arrays, not return them: Numba turns a Ctrl-C during such a return into a SystemError.
    """
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    compiled._cache = KernelCache(f"{function.__module__.rpartition('.')[2]}.{function.__name__}")
    return cast(Function, compiled)


def _piece(function: Function, **options: bool) -> Function:
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, error_model="numpy", **options))


def inlined(function: Function) -> Function:
    """Compile a piece of a kernel. It counts no references, so it can neither make nor return an array."""
    return _piece(function, forceinline=True, _nrt=False)


def called(function: Function) -> Function:
    """The same for a piece that LLVM may leave as a function."""
    return _piece(function, forceinline=False, _nrt=False)


def allocating(function: Function) -> Function:
    """Compile a piece that makes arrays."""
    return _piece(function, forceinline=True, _nrt=True)


@allocating
def scratch(count: int, dtype: type) -> np.ndarray:
    """For kernels: room for `count` elements that starts on a cache line."""
    memory: np.ndarray = np.empty(count + _CACHE_LINE, dtype)
    return memory[(_CACHE_LINE - np.int64(memory.ctypes.data) % _CACHE_LINE) // memory.itemsize :]


def aligned(shape: tuple[int, ...], dtype: DTypeLike, zeroed: bool = True) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = (np.zeros if zeroed else np.empty)(size + _CACHE_LINE, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))  # far quicker than memory.ctypes.data
    return np.ndarray(shape, dtype, memory, -address % _CACHE_LINE)
