"""Turning a function written with `vectors` into machine code, and calling it.

Compiling one takes about a tenth of a second, so nothing is kept on disk.
"""

import ctypes
import os
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numpy.typing import DTypeLike, NDArray

from .vectors import Array, Value, building, llvm_type

_compiling = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )

_Kind = tuple[bool, np.dtype[Any]]
"""Whether an argument is an array, and its dtype."""
_INTEGER, _FLOAT = (False, np.dtype(np.int64)), (False, np.dtype(float))


class Traced:
    """A decorator: the function is compiled on first use, and then runs without the GIL.

    Positional arguments are C-contiguous arrays, which the body sees as flat, or numbers. Keyword
    arguments are constants. Each set of dtypes and constants is compiled apart.
    """

    def __init__(self, body: Callable[..., None]) -> None:
        self.body = body
        self._versions: dict[Hashable, Callable[..., None]] = {}

    def __call__(self, *arguments: Any, **constants: Hashable) -> None:
        self.partial(**constants)(*arguments)

    def partial(self, *first: Any, **constants: Hashable) -> Callable[..., None]:
        """Like ``functools.partial``, and the given arguments are converted only once."""
        first_kinds, first_values = _passed(first)

        def call(*rest: Any, keep_alive: object = first) -> None:
            kinds, values = _passed(rest)
            self._version((*first_kinds, *kinds), constants)(*first_values, *values)

        return call

    def _version(self, kinds: tuple[_Kind, ...], constants: dict[str, Any]) -> Callable[..., None]:
        key = kinds, *constants.items()
        try:
            return self._versions[key]
        except KeyError:
            with _compiling:
                if key not in self._versions:
                    self._versions[key] = _load(_trace(self.body, kinds, constants), kinds)
            return self._versions[key]


def _passed(arguments: tuple[Any, ...]) -> tuple[list[_Kind], list[float]]:
    """Return the arguments' kinds, and the numbers or the addresses that stand for them."""
    kinds: list[_Kind] = []
    values: list[float] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            kinds.append((True, argument.dtype))
            values.append(address(argument))
        else:
            kinds.append(_FLOAT if isinstance(argument, float) else _INTEGER)
            values.append(argument)
    return kinds, values


def address(array: Any) -> int:
    """Return where a C-contiguous array starts."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # the quickest way
    except (TypeError, ValueError):  # it is read-only, empty or strided
        if not array.flags.c_contiguous:
            raise ValueError("compiled code needs C-contiguous arrays") from None
        return int(array.ctypes.data)


def aligned(size: int, dtype: DTypeLike = float) -> NDArray[Any]:
    """Return an empty array that starts on a cache line, so that no vector load straddles two."""
    buffer = np.empty(size + 16, dtype)
    start = -address(buffer) % 64 // buffer.itemsize
    return buffer[start : start + size]


def _trace(body: Callable[..., None], kinds: tuple[_Kind, ...], constants: dict[str, Any]) -> str:
    """Return the LLVM source of a module whose function "run" is the body."""
    types = [llvm_type(dtype).as_pointer() if array else llvm_type(dtype) for array, dtype in kinds]
    function = ir.Function(ir.Module(body.__name__), ir.FunctionType(ir.VoidType(), types), "run")
    function.attributes.add("nounwind")
    with building(function):
        pairs = zip(function.args, kinds, strict=True)
        body(
            *((Array if array else Value)(node, dtype) for node, (array, dtype) in pairs),
            **constants,
        )
    return str(function.module)


def _target_machine() -> Any:
    """Return this processor, or the one that Numba's environment variables name."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = ""
        if name != "generic":
            with suppress(RuntimeError):  # LLVM cannot ask every system
                features = binding.get_host_cpu_features().flatten()
    # LLVM calls a processor newer than itself "generic", and still knows its features.
    name = name or binding.get_host_cpu_name()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(name, features, opt=2, jit=True)


def _optimised(source: str, machine: Any) -> Any:
    """Parse a module, and move its variables into registers. The loops are left as written."""
    module = binding.parse_assembly(source, binding.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    if hasattr(binding, "create_pass_builder"):
        options = binding.create_pipeline_tuning_options(speed_level=1)
        options.loop_unrolling = False
        builder = binding.create_pass_builder(machine, options)
        builder.getModulePassManager().run(module, builder)
    else:  # before llvmlite 0.44
        passes, builder = binding.create_module_pass_manager(), binding.PassManagerBuilder()
        builder.opt_level, builder.disable_unroll_loops = 1, True
        builder.populate(passes)
        passes.run(module)
    return module


def _load(source: str, kinds: tuple[_Kind, ...]) -> Callable[..., None]:
    machine = _target_machine()
    engine = binding.create_mcjit_compiler(_optimised(source, machine), machine)
    engine.finalize_object()
    types = (ctypes.c_void_p if array else np.ctypeslib.as_ctypes_type(d) for array, d in kinds)
    function: Any = ctypes.CFUNCTYPE(None, *types)(engine.get_function_address("run"))
    engine.detach()  # never free the code: a thread may still be in it when Python exits
    return function  # type: ignore[no-any-return]
