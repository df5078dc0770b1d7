"""Names for the array types."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
Outcome: TypeAlias = NDArray[Any]
Features: TypeAlias = str | Sequence[Hashable] | Mapping[str, str | Sequence[Hashable] | None] | None
Term: TypeAlias = str | tuple[str, str]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None
