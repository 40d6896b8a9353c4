"""The families of processors that kernels are precompiled for, by LLVM's names."""

import llvmlite.binding as llvm

ANY = "generic"  # every processor of an architecture
_V2 = ("cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3")
_V3 = (*_V2, "avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")
_V4 = (*_V3, "avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl")
# The instructions that each needs, the fastest first. The levels are those of the x86-64 psABI.
FEATURES = {"x86-64-v4": _V4, "x86-64-v3": _V3, "x86-64-v2": _V2, ANY: ()}
USUAL = "x86-64-v3"  # Nearly every x86-64 processor since 2015 runs it.


def runnable() -> list[str]:
    """Return the families whose code this processor can run, the fastest first."""
    try:
        has = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell on every system.
        return [ANY]
    return [name for name, needs in FEATURES.items() if all(map(has.get, needs))]


def worth_building() -> list[str]:
    """Return this processor's fastest family, and the usual one if it can run that too."""
    own = runnable()
    return [name for name in own if name in (own[0], USUAL)]
