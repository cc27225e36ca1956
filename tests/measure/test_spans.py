import numpy as np
import pytest

from cluttercast.measure.spans import SpanMeans, add_by_span


@pytest.mark.parametrize("span", [1, 4, 30])
def test_spans_do_not_depend_on_the_chunks(span):
    rows, cuts = np.random.default_rng(0).random((120, 3)), [1, 7, 70]
    wanted = rows.reshape(-1, span, 3).mean(1)
    sums, means, found = np.zeros_like(wanted), SpanMeans(span, cells=3), []
    for first, chunk in zip([0, *cuts], np.split(rows, cuts), strict=True):
        add_by_span(sums, chunk, first, span)
        found.append(means.add(chunk))
    np.testing.assert_allclose(sums / span, wanted)
    np.testing.assert_allclose(np.concatenate(found), wanted)
