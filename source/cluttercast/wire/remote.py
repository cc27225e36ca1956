"""`Remote`: live changes to a running source, over a connection that stays open."""

import http.client
import json
import selectors
from collections.abc import Mapping
from typing import Any, Self
from urllib.parse import quote, urlsplit

from cluttercast.errors import InputError, RunError
from cluttercast.wire.address import secret, shown

TOKEN_VARIABLE = "CLUTTERCAST_HTTP_TOKEN"


def _plain(value: Any) -> Any:
    """A loop is apt to compute with NumPy."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise InputError(f"a change cannot hold {value!r:.40}")


class Remote:
    """Controls the source whose `--http` is at this address. Use it from one thread at a time.

    A refusal raises InputError, and a source that cannot be reached RunError. The token defaults to that of
    CLUTTERCAST_HTTP_TOKEN.
    """

    def __init__(self, url: str, *, token: str | None = None, timeout_s: float = 5.0) -> None:
        self._name = shown(url)
        try:
            parts = urlsplit(url if "//" in url else f"http://{url}")
            kind = {"http": http.client.HTTPConnection, "https": http.client.HTTPSConnection}[parts.scheme]
            if not parts.hostname or parts.username or parts.query:
                raise ValueError(url)
            self._connection = kind(parts.hostname, parts.port, timeout=timeout_s)
        except (ValueError, KeyError, http.client.InvalidURL):
            raise InputError(f"{self._name} is not an address like http://127.0.0.1:8080") from None
        self._folder = parts.path.rstrip("/")
        token = (token or secret(TOKEN_VARIABLE) or "").strip()
        if not token.isprintable():
            raise InputError("the token must be one line of text")
        self._headers = {"Authorization": f"Bearer {token}".encode()} if token else {}

    def change(self, settings: Mapping[str, Any], *, first_pulse: int | None = None) -> int:
        """Set keys from that pulse on, or as soon as may be, and return the pulse's number."""
        path = "/scenario" if first_pulse is None else f"/scenario?first_pulse={quote(str(first_pulse))}"
        pulse: int = self._ask("PATCH", path, json.dumps(dict(settings), default=_plain).encode())[
            "first_pulse"
        ]
        return pulse

    def status(self) -> dict[str, Any]:
        """As `GET /status`. Its `pulse` is the next that will be sent."""
        return self._ask("GET", "/status")

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, method: str, path: str, body: bytes | None = None) -> dict[str, Any]:
        """Never sent twice, since the first may have taken effect."""
        if self._has_hung_up():
            self.close()
        answer = None
        try:
            self._connection.request(method, self._folder + path, body, self._headers)
            with self._connection.getresponse() as response:
                status, answer = response.status, json.loads(response.read(1 << 20))
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise RunError(f"no answer from a source at {self._name}: {error}") from None
        finally:
            if answer is None:
                self.close()
        if not isinstance(answer, dict):
            raise RunError(f"what answers at {self._name} is not a source")
        if status != http.client.OK:
            raise (InputError if status < 500 else RunError)(
                str(answer.get("error", f"HTTP status {status}"))
            )
        return answer

    def _has_hung_up(self) -> bool:
        if self._connection.sock is None:
            return False
        with selectors.DefaultSelector() as waiting:
            waiting.register(self._connection.sock, selectors.EVENT_READ)
            return bool(waiting.select(0))
