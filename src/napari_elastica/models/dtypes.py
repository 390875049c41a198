"""The array types that the models and the code above them share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = np.float32
"""The type that the models compute in.

Kernels are compiled with it, and numba's cache watches only a kernel's own file. After changing it,
delete the ``__pycache__`` folders.
"""

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Values = NDArray[np.floating[Any]]
"""Floats of any precision."""
Flags = NDArray[np.bool_]
