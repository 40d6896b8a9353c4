"""Kernels that were compiled when the wheel was built, and are only read afterwards.

numba's own cache cannot be shipped: it needs a folder that it can write to, and serves only the
very model of processor that filled it. A folder here is named after all that its code depends on.
Where none has the right name, nothing of this module reaches into numba, and kernels compile as
usual. Where one has, the build has run these same steps with this same numba.
"""

import functools
import hashlib
import pickle
import sys
import sysconfig
import zlib
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba

from rrc_models.kernels import processors

FOLDER = Path(__file__).with_name("compiled")
_PACKAGE = Path(__file__).parents[1]
_SOURCES = sorted([*_PACKAGE.glob("kernels/*.py"), *_PACKAGE.glob("kinds/*/kernels/*.py")])
DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]
_KERNELS: list[Any] = []


def _short(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _folder_for(family: str) -> Path:
    python = sys.implementation.cache_tag, sysconfig.get_config_var("EXT_SUFFIX")
    compiler = numba.__version__, llvmlite.__version__, llvm.get_process_triple()
    return FOLDER / f"{family}-{_short(DIGEST, python, compiler)}"


@functools.cache
def _folder() -> Path | None:
    """Return the fastest code for this process, unless numba was told to compile otherwise."""
    told = numba.config
    if not FOLDER.is_dir() or told.CPU_NAME or told.CPU_FEATURES or told.BOUNDSCHECK:
        return None
    families = (
        x for x in processors.runnable() if told.ENABLE_AVX or "avx" not in processors.FEATURES[x]
    )
    return next(filter(Path.is_dir, map(_folder_for, families)), None)


def _file_name(kernel: Any, types: tuple[Any, ...]) -> str:
    function = kernel.py_func
    return f"{function.__name__}-{_short(function.__module__, *map(str, types))}"


def _load(kernel: Any, types: tuple[Any, ...], path: Path) -> None:
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    try:
        compiled_for, parts = pickle.loads(zlib.decompress(path.read_bytes()))
    except (OSError, zlib.error):  # The build met no such call, or the file is damaged.
        return
    if compiled_for == types:
        context = kernel.targetctx
        rtsys.initialize(context)
        result = CompileResult._rebuild(context, *parts)
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        kernel.add_overload(result)


def offer(kernel: Any) -> Any:
    """Have a kernel look among the precompiled ones before it compiles for new types."""
    _KERNELS.append(kernel)
    if (folder := _folder()) is None:
        return kernel
    from numba.core.compiler_lock import global_compiler_lock

    compile_anew = kernel.compile

    def load_or_compile(types: Any) -> Any:
        with global_compiler_lock:
            if isinstance(types, tuple) and types not in kernel.overloads:
                _load(kernel, types, folder / _file_name(kernel, types))
            return compile_anew(types)

    kernel.compile = load_or_compile
    return kernel


def write() -> None:
    """Keep all that this process has compiled, for the family that NUMBA_CPU_NAME names."""
    from numba.core.serialize import dumps

    if numba.config.CPU_NAME not in processors.FEATURES or numba.config.CPU_FEATURES != "":
        raise RuntimeError("This code may use instructions that not all of its family have.")
    folder = _folder_for(numba.config.CPU_NAME)
    folder.mkdir(parents=True)
    for kernel in _KERNELS:
        for types, result in kernel.overloads.items():
            if result.library.has_dynamic_globals:
                raise RuntimeError(f"{kernel.__name__} holds addresses of this process.")
            content = zlib.compress(dumps((types, result._reduce())))
            (folder / _file_name(kernel, types)).write_bytes(content)
