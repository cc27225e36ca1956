"""What a receiver of DIFI counts."""

import logging
from collections.abc import Mapping

from cluttercast.wire.notices import Notices

log = logging.getLogger(__name__)

MEANINGS = {
    "packets": "Data packets used",
    "lost_packets": "Packets that did not come in time",
    "late_packets": "Packets that came after a later one",
    "repeated_packets": "Packets whose samples had come before",
    "malformed_packets": "Datagrams that are not DIFI, or whose timestamp is wild",
    "stray_packets": "Packets of a stream that is not taken, or that never had a context",
    "kernel_dropped_packets": "Datagrams that found the kernel's buffer full",
    "overflowed_packets": "Datagrams that found this program's queue full",
    "restarts": "Times that the sender's time started afresh",
}


class DifiCounts:
    """Each fault is counted, and logged at intervals. One thread adds; any may read."""

    def __init__(self, name: str) -> None:
        self._name = name.replace("%", "%%")
        self._totals = dict.fromkeys(MEANINGS, 0)
        self._notices = Notices(log)

    @property
    def totals(self) -> Mapping[str, int]:
        return self._totals

    def add(self, key: str, count: int, cause: str = "") -> None:
        self._totals[key] += count
        if count and key != "packets":
            template = f"{self._name}: {key.replace('_', ' ')} so far: %d%s"
            self._notices.warn(template, self._totals[key], cause and f"; {cause}")
