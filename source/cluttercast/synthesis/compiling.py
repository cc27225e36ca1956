"""How kernels are compiled, and memory that suits them."""

import math
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import DTypeLike

from cluttercast.synthesis.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_CACHE_LINE = 64

# A fork waits for any thread that is compiling. The child would inherit these locks held, and no thread to
# release them. The compiler's is always taken before LLVM's, and the last hook registered runs first.
if hasattr(os, "register_at_fork"):
    for lock in (ffi.lib._lock._lock, global_compiler_lock):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)


def kernel(function: Function) -> Function:
    """Compile an entry point. It releases the GIL, and is kept on disk.

    Let it fill arrays, not return them: Numba turns a Ctrl-C during such a return into a SystemError.
    """
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    compiled._cache = KernelCache(f"{function.__module__.rpartition('.')[2]}.{function.__name__}")
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a piece of a kernel."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, forceinline=True, error_model="numpy", **options))


@inlined
def scratch(count: int, dtype: type) -> np.ndarray:
    """For kernels: room for `count` elements that starts on a cache line."""
    memory: np.ndarray = np.empty(count + _CACHE_LINE, dtype)
    return memory[(_CACHE_LINE - np.int64(memory.ctypes.data) % _CACHE_LINE) // memory.itemsize :]


def aligned(shape: tuple[int, ...], dtype: DTypeLike, zeroed: bool = True) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = (np.zeros if zeroed else np.empty)(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % _CACHE_LINE)
