"""Names for the kinds of array that the application passes around."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
# A table of returns keeps the precision that it came in.
Rows: TypeAlias = NDArray[np.floating[Any]]

if TYPE_CHECKING:
    FloatSeries: TypeAlias = pd.Series[float]
else:  # pandas itself takes no subscript
    FloatSeries = pd.Series
