"""How kernels are compiled and cached.

Kernels run without numba's memory runtime, which makes array views free. So they cannot allocate
or assign one array to a slice of another: scratch space is an argument, and copies are loops.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

from valleyfill.support import linking
from valleyfill.support.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


def _known(**options: bool) -> dict[str, bool]:
    """Keep the undocumented options that this numba has. A missing one only slows kernels."""
    try:
        known = dir(numba.core.cpu.CPUTargetOptions)
    except AttributeError:
        return {}
    return {name: value for name, value in options.items() if name in known}


# No kernel sees a NaN or tells −0 from 0, and saying so lets minima be vectorised. Sums may not be
# reordered or fused, which would make results depend on the processor.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"nnan", "nsz"}}
_OPTIONS |= _known(_nrt=False, no_cfunc_wrapper=True)
_INNER_OPTIONS = (
    _OPTIONS | _known(forceinline=True, no_cpython_wrapper=True) | linking.options(False)
)
_OPTIONS |= linking.options(True)


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """`prefetch(array, index)` has the processor begin to load an entry. No index is an error."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, arguments[1:]), ir.IntType(8).as_pointer())
        hints = [ir.IntType(32)(hint) for hint in (0, 3, 1)]  # to read, keep close, and is data
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in (address, *hints)])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, *hints])
        return context.get_dummy_value()

    return numba.void(array, numba.intp), generate


def inner(function: F) -> F:
    """Compile a function that only other kernels call."""
    compiled = numba.njit(**_INNER_OPTIONS)(function)
    linking.ignore_constants(compiled)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile a function that Python calls, and keep the machine code on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    # If numba renames this, every run compiles.
    compiled._cache = KernelCache(function, bare="_nrt" in _OPTIONS)
    return cast(F, compiled)


def hot_kernel(function: F) -> F:
    """A kernel of every round, whose arguments' types are looked up in its first call only.

    For a process with one vehicle that look-up is a third of a round. In return, every call must
    pass the same types as the first, and only contiguous arrays.
    """
    compiled: Any = kernel(function)
    entry = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is not None:
            return entry(*arguments)
        result = compiled(*arguments)
        if not numba.config.DISABLE_JIT:
            entry = compiled.get_overload(compiled.signatures[0])
        return result

    return cast(F, call)
