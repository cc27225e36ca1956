"""Which flags go with which input."""

import pytest

from cluttercast import InputError
from cluttercast.service.inputs.table import feed_opener
from support.outputs import settings


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--variable=iq"], "go with --inject-from"),
        (["--inject-from=tcp://127.0.0.1:1", "--pulse-axis=1"], "take only --sample-type"),
        (["--inject-from=tcp://127.0.0.1:1", "--sample-type=ri16"], "needs I and Q"),
        (["--inject-from=a.npy", "--inject-key=hh"], "from a ZeroMQ socket"),
        (["--inject-from=udp://127.0.0.1:1"], "not tcp://"),
        (["--inject-from=tcp://127.0.0.1"], "not a ZeroMQ endpoint"),
    ],
)
def test_flags_that_do_not_go_with_the_input_are_refused(flags, cause):
    with pytest.raises(InputError, match=cause):
        feed_opener(settings(*flags))
