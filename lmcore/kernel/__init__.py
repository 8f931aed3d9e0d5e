"""Hot loops: Python that Numba compiles once, and that later runs load without Numba.

A kernel module imports `lmcore.kernel.ops` and marks its entry points with `@kernel`. No other
module imports it; callers name it instead:

    kernels = Kernels("lmcore.text.kernels")
    words = kernels.split(text, len(text), edges)      # releases the GIL

See "Kernels" in docs/architecture.md.
"""

from lmcore.kernel.loader import Kernel, Kernels

__all__ = ["Kernel", "Kernels"]
