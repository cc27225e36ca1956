"""Fits compound-Poisson inputs by non-negative least squares, where Padé continuation falls short.

The jump sizes are fixed on a logarithmic grid. The rates and offsets are matched to each output's log
characteristic function over all its decades, and to its cumulants, which carry the far tail.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import optimize, special

from cluttercast.model.methods.implied import SPACING, ImpliedLaw, Jumps, stencil
from cluttercast.model.scores import Floats

_CUMULANTS = 12
#: (weight of the cumulants, penalty on the total rate), cheapest to generate first.
_SETTINGS = ((0.03, 1e-4), (0.03, 1e-5), (0.03, 1e-6), (0.03, 1e-8), (1.0, 1e-5), (0.2, 1e-5), (0.003, 1e-5))


def nonnegative_fits(outputs: Sequence[ImpliedLaw]) -> Iterator[Jumps]:
    """Candidates, to be judged by the laws that they imply."""
    sizes = _sizes(outputs)
    blocks = [_equations(outputs, index, sizes) for index in range(len(outputs))]
    body, tails = (np.vstack([block[part] for block in blocks]) for part in (0, 1))
    # Rates are penalised against the one that a law of this variance needs in any case.
    usual = max(
        max(1, 1 / o.law.unit_cumulants(2)[1]) * (o.peaks**2 / o.power_sums(2)[1]).max() for o in outputs
    )
    cost = np.zeros(body.shape[1])
    cost[: sizes.size] = 1 / usual
    for tail_weight, penalty in _SETTINGS:
        system = np.vstack([body, tail_weight * tails, penalty * cost])
        norms = np.maximum(np.linalg.norm(system[:, :-1], axis=0), 1e-300)
        try:
            solution = (
                optimize.nnls(system[:, :-1] / norms, system[:, -1], maxiter=50 * len(norms))[0] / norms
            )
        except RuntimeError:
            continue
        rates = solution[: sizes.size].reshape(sizes.shape)
        raised, lowered = solution[sizes.size :].reshape(2, -1)
        used = rates.any(axis=0)
        yield Jumps(rates[:, used], sizes[:, used], raised - lowered)


def _sizes(outputs: Sequence[ImpliedLaw]) -> Floats:
    """Mean jump sizes, (input, term): dense near the largest that the tails allow, then two to an e-fold."""
    peaks = np.array([np.maximum(output.peaks, 1e-30) for output in outputs])
    largest = (np.array([[1 / output.law.k] for output in outputs]) / peaks).min(axis=0)
    decades = max(np.log((largest * peaks).max() / output.finest) for output in outputs)
    logs = np.concatenate([[-0.1, -0.03, 0, 0.02, 0.05, 0.1, 0.2, 0.35], np.arange(0.5, decades + 3, 0.5)])
    return np.outer(largest, np.exp(-logs))


def _equations(outputs: Sequence[ImpliedLaw], index: int, sizes: Floats) -> tuple[Floats, Floats]:
    """Rows for one output's body and for its tail.

    The columns are the rates, each output's offset, each offset negated, and the right-hand side.
    """
    output = outputs[index]
    law, values = output.law, output.gauge.values
    at = np.arange(int(np.log(0.1 / values[-1]) / SPACING), int(np.log(10 / output.finest) / SPACING), 4)
    s = 1j * np.exp(SPACING * at)
    wanted = -law.unit_log_transform(s)
    columns = []
    for source, row in enumerate(sizes):
        points, shares = stencil(at[:, None] + np.log(row) / SPACING)
        span = range(points.min(), points.max() + 1)
        columns.append((output.unit_term(source, span)[points - span.start] * shares).sum(axis=-1))
    # A lowered offset would push values below zero, unless negative responses do so already.
    own = np.eye(len(outputs))[index]
    offsets = np.concatenate([own, -own * output.two_sided])
    # An error in the log transform moves the CDF in proportion to the transform's magnitude.
    body = np.column_stack([*columns, np.outer(s, offsets), wanted]) * np.exp(-wanted.real)[:, None]

    n = np.arange(1, _CUMULANTS + 1)[:, None]
    moments = (
        special.factorial(n)[..., None] * output.power_sums(_CUMULANTS)[..., None] * sizes ** n[..., None]
    )
    cumulants = law.unit_cumulants(_CUMULANTS)[:, None]
    tail = np.hstack([moments.reshape(_CUMULANTS, -1), (n == 1) * offsets, cumulants]) / cumulants
    return np.vstack([body.real, body.imag, 100 * tail[0]]), tail[1:]
