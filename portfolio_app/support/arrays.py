"""Names for the kinds of array that the application passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
# A table of returns keeps the precision that it came in.
Rows: TypeAlias = NDArray[np.floating[Any]]
