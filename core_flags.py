"""The compiler's flags for the two compiled cores. setup.py and .ci/wine both build with them."""

COMMON = ["-std=c++17", "-O3", "-g0", "-fno-trapping-math", "-fno-math-errno", "-Wno-psabi"]
OWN = {
    # No fused multiply-add: the filters must round exactly as NumPy does.
    "_kernels": ["-funroll-loops", "-ffp-contract=off"],
    "_network": ["-ffp-contract=fast"],
}
# GCC aligns Windows's stack to 16 bytes only, though its wide vectors assume more (GCC bug 54412).
MINGW = ["-Wa,-muse-unaligned-vector-move", "-DMS_WIN64="]


def gcc_flags(module: str, for_windows: bool) -> list[str]:
    return COMMON + OWN[module] + MINGW * for_windows
