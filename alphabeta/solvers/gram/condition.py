"""The condition number of a round's Gram matrix, by which the papers study stability."""

from typing import Any

import numpy as np
from scipy import sparse


def gram_condition(run: Any, steps: int) -> float:
    """Collective. Of the last round's matrix plus the method's shift, over its non-zero eigenvalues.

    A row drawn twice makes an unshifted matrix singular, which does the recurrence no harm.
    """
    if run.plan.single:
        return 1.0
    work, rows = run.work, run.work.read
    count = work.bounds[steps]
    starts, stops = rows.starts[work.picks[:count]], rows.stops[work.picks[:count]]
    places = np.concatenate([np.arange(start, stop) for start, stop in zip(starts, stops, strict=True)])
    if rows.dense:
        drawn = rows.values[places].reshape(count, stops[0] - starts[0])
        gram = drawn @ drawn.T
    else:
        parts = rows.values[places], rows.columns[places], np.cumsum([0, *(stops - starts)])
        scattered = sparse.csr_array(parts, shape=(count, max(run.operand.length, 1)))
        gram = (scattered @ scattered.T).toarray()
    if work.reduces:
        gram = run.operand.reduce(gram.ravel()).reshape(count, count)
    if run.operand.centred:
        u, raw_w, centred_w = (part[work.items[:count]] for part in work.centring)
        gram -= np.outer(raw_w, u) + np.outer(u, centred_w)
    values = np.linalg.eigvalsh(np.nan_to_num(gram)) + run.method.shift
    values = values[values > count * np.finfo(float).eps * values[-1]]
    return float(values[-1] / values[0]) if len(values) else 1.0
