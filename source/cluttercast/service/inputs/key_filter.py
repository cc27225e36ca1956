"""A socket may carry several streams of bare samples, each under a key. Only one is taken."""

import fnmatch
import logging
import re
from collections import deque

from cluttercast.errors import InputError
from cluttercast.wire.notices import Notices

log = logging.getLogger(__name__)

#: A key such as hh or radar/ch2, as against a counter, a time or a header, which differ in each message.
_NAME = re.compile(rb"(?!.*\d{3})[A-Za-z_/][\w./:-]{0,63}")
_REMEMBERED = 64
_CURE = "choose one with --inject-key, or give --inject-key '*' if they are all one stream"


def _shown(key: bytes) -> str:
    return repr(key[:64].decode(errors="replace"))


class KeyFilter:
    """Takes the keys that match `pattern`; without one, the first name that comes."""

    def __init__(self, sender: str, pattern: str | None) -> None:
        self._sender, self._pattern = sender, None if pattern is None else pattern.encode()
        self._name: bytes | None = None
        self._has_matched = False
        self._recent: deque[bytes] = deque(maxlen=_REMEMBERED)
        self._notices = Notices(log, interval_s=60)

    def takes(self, key: bytes) -> bool:
        """`key` is empty for a message without one."""
        if self._pattern is not None:
            matches = key == self._pattern or fnmatch.fnmatchcase(key, self._pattern)
            self._has_matched |= matches
            if not self._has_matched:
                self._notices.warn(
                    "%s sends the key %s, which --inject-key leaves out", self._sender, _shown(key)
                )
            return matches
        if self._name is None and not self._recent and (not key or _NAME.fullmatch(key)):
            self._name = key
        if self._name is None:
            self._refuse_if_taking_turns(key)
            return True
        if key != self._name:
            template = "%s carries several streams; taking the key %s and leaving out %s; " + _CURE
            self._notices.warn(template, self._sender, _shown(self._name), _shown(key))
        return key == self._name

    def _refuse_if_taking_turns(self, key: bytes) -> None:
        if self._recent and key == self._recent[-1]:
            return
        if key in self._recent:
            both = f"{_shown(self._recent[-1])} and {_shown(key)}"
            raise InputError(f"{self._sender} sends by turns under the keys {both}; {_CURE}")
        self._recent.append(key)
