"""How many odd cells a guess about a whole table may overlook."""

import numpy as np
from numpy.typing import ArrayLike

_FEWEST_CELLS = 20  # among fewer, there is no usual cell for one to differ from
_CELLS_PER_SLIP = 1000  # anything more common is a property of the table


def are_few(is_odd: ArrayLike) -> bool:
    """Return whether the marked cells are none, one among 20 or more, or one in a thousand."""
    n_cells = np.size(is_odd)
    most = max(1, n_cells // _CELLS_PER_SLIP) if n_cells >= _FEWEST_CELLS else 0
    return bool(np.count_nonzero(is_odd) <= most)
