"""Which of two sources on one MQTT prefix may go on. They hear each other's status. It does no I/O."""

import json
import secrets
import time

#: A source sends its status every second, so one that is silent for this long is not there.
LISTEN_S = 2.2
_RUNNING = ("waiting", "streaming", "stalled")
_MAX_STATUS_BYTES = 1 << 20


class PrefixClaim:
    """A source that has yet to publish gives way to any other. Of two that have, the later gives way."""

    def __init__(self) -> None:
        #: The broker has kept the status of a running source, which may have died unnoticed since.
        self.in_doubt = False
        #: The stream of the source that we must give way to.
        self.rival: str | None = None
        #: Later claims sort after earlier ones.
        self._token: str | None = None

    @property
    def is_made(self) -> bool:
        return self._token is not None

    def sign(self, status: bytes) -> bytes:
        """Our status, with the claim in it."""
        self._token = self._token or f"{time.time_ns():020}-{secrets.token_hex(4)}"
        return json.dumps({**json.loads(status), "claim": self._token}).encode()

    def hear(self, payload: bytes, retained: bool) -> bool:
        """Take in a status. True if it is from a running source that should give way to us."""
        try:
            status = json.loads(payload[:_MAX_STATUS_BYTES])
        except (ValueError, RecursionError):
            return False
        if not isinstance(status, dict) or status.get("state") not in _RUNNING:
            return False
        theirs = status.get("claim")
        if self._token is not None and theirs == self._token:
            return False
        if retained:
            self.in_doubt = True
        elif self._token is None or (isinstance(theirs, str) and theirs < self._token):
            self.rival = repr(status.get("stream"))[:40]
        return not retained and self.rival is None
