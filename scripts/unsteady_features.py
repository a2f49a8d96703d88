"""Prints the processor's features that numpy must not use if results are to repeat to the last bit.

With AVX-512, numpy 1.x falls back to another exp and log whenever the output happens to lie right after the input.
"""

import numpy as np

if np.__version__.startswith("1."):
    from numpy.core._multiarray_umath import __cpu_dispatch__, __cpu_features__

    print(*(name for name in __cpu_dispatch__ if name.startswith("AVX512") and __cpu_features__[name]))
