"""The preconditioner of large balance equations."""

import numpy as np

from mcqueue.jit import kernel


@kernel
def sweep(
    starts: np.ndarray, columns: np.ndarray, entries: np.ndarray, middles: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """Solve (I - L)(I - U)x = right, with L and U the parts of sorted CSR rows before and from `middles`."""
    x = np.empty(len(right))
    for row in range(len(x)):
        total = right[row]
        for entry in range(np.uint64(starts[row]), np.uint64(middles[row])):
            total += entries[entry] * x[np.uint32(columns[entry])]
        x[row] = total
    for row in range(len(x) - 1, -1, -1):
        total = x[row]
        for entry in range(np.uint64(middles[row]), np.uint64(starts[row + 1])):
            total += entries[entry] * x[np.uint32(columns[entry])]
        x[row] = total
    return x
