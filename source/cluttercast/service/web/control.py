"""The scope, health, status, metrics and live changes over HTTP."""

import hmac
import json
import logging
import re
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl

from cluttercast.errors import InputError
from cluttercast.service.live_changes import PassedError
from cluttercast.service.outputs.protocol import TICK_S
from cluttercast.service.server import Server
from cluttercast.service.web.access import authority, is_direct
from cluttercast.service.web.http_server import HttpServer
from cluttercast.service.web.page_files import PAGE_HEADERS, page_files
from cluttercast.service.web.prometheus import CONTENT_TYPE, prometheus_text
from cluttercast.service.web.scope_views import ScopeViews
from cluttercast.wire.address import secret
from cluttercast.wire.remote import TOKEN_VARIABLE

log = logging.getLogger(__name__)

_MAX_BODY_BYTES = 1 << 20
_SILENT_S = 5
#: The wire format counts pulses up to here.
_LAST_PULSE = 1 << 53
_PUBLIC = ("/", "/healthz", "/status", "/metrics", "/manifest", "/scenario")
_FILES = page_files()
_METHODS = dict.fromkeys([*_PUBLIC, *_FILES, "/scope/view", "/scope/live"], "GET") | {"/scenario": "PATCH"}


class _RefusedError(Exception):
    """Its arguments are the HTTP status and the message."""


class Control(HttpServer):
    """Binds when made, so that a port in use is reported before the fit. Answers once started."""

    service: Server
    views: ScopeViews

    def __init__(self, host: str, port: int) -> None:
        self.token, self.host = secret(TOKEN_VARIABLE), host.lower()
        super().__init__(host, port, _Handler)

    def start(self, service: Server) -> None:
        self.service, self.views = service, ScopeViews(service)
        threading.Thread(target=self.serve_forever, args=(TICK_S,), name="http", daemon=True).start()
        address, port = self.bound
        # A browser cannot go to the address that stands for every interface.
        here = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        log.info("HTTP on %s; the scope is at http://%s/", authority(address, port), authority(here, port))
        if not self.loopback and not self.token:
            log.warning("HTTP is off loopback and %s is not set, so changes are refused", TOKEN_VARIABLE)


class _Handler(BaseHTTPRequestHandler):
    server: Control
    #: Whoever has made a change may keep the connection for the next, however long that takes.
    _has_changed = False
    server_version, sys_version = "cluttercast", ""
    protocol_version = "HTTP/1.1"
    timeout = _SILENT_S
    # An answer goes out in one piece, and at once.
    wbufsize, disable_nagle_algorithm = -1, True

    def handle_expect_100(self) -> bool:
        accepted = super().handle_expect_100()
        self.wfile.flush()
        return accepted

    def _route(self) -> None:
        path, _, query = self.path.partition("?")
        self.connection.settimeout(_SILENT_S)
        self.server.note_request(self.connection)
        try:
            # Read first: closing on an unread body resets the connection, and the answer with it.
            body = self._body()
            if path not in _METHODS:
                raise _RefusedError(HTTPStatus.NOT_FOUND, f"the paths are {', '.join(_PUBLIC)}")
            if self.command.replace("HEAD", "GET") != _METHODS[path]:
                raise _RefusedError(HTTPStatus.METHOD_NOT_ALLOWED, f"{path} takes {_METHODS[path]}")
            self._answer(path, query, body)
        except _RefusedError as refusal:
            status, message = refusal.args
            headers = {
                HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": "Bearer"},
                HTTPStatus.METHOD_NOT_ALLOWED: {"Allow": _METHODS.get(path, "")},
            }
            self._reply(status, {"error": message}, headers.get(status))
        self.wfile.flush()
        if self._has_changed:
            self.server.note_rest(self.connection)
            self.connection.settimeout(None)

    do_GET = do_HEAD = do_PATCH = do_POST = do_PUT = do_DELETE = _route

    def _answer(self, path: str, query: str, body: bytes) -> None:
        service = self.server.service
        if path in _FILES:
            content, kind = _FILES[path]
            self._reply(HTTPStatus.OK, content, {**PAGE_HEADERS, "Content-Type": kind})
        elif path == "/scope/view":
            self._reply(HTTPStatus.OK, self._view(dict(parse_qsl(query))), PAGE_HEADERS)
        elif path == "/scope/live":
            live = self.server.views.live() | {"needs_token": bool(self.server.token)}
            self._reply(HTTPStatus.OK, live, PAGE_HEADERS)
        elif path == "/healthz":
            troubles = service.troubles()
            status = HTTPStatus.SERVICE_UNAVAILABLE if troubles else HTTPStatus.OK
            self._reply(status, {"healthy": not troubles, "troubles": troubles})
        elif path == "/metrics":
            self._reply(HTTPStatus.OK, prometheus_text(service), {"Content-Type": CONTENT_TYPE})
        elif path == "/scenario":
            self._authorise()
            self._change(_first_pulse_of(query), body)
        else:
            self._reply(HTTPStatus.OK, service.status() if path == "/status" else service.manifest)

    def _view(self, asked: dict[str, str]) -> bytes:
        views = self.server.views
        if asked.get("run") != views.run:
            return views.view(channel=0, since=-1)
        try:
            return views.view(channel=int(asked.get("channel", 0)), since=int(asked.get("since", -1)))
        except (ValueError, InputError):
            raise _RefusedError(HTTPStatus.BAD_REQUEST, "there is no such channel or look") from None

    def _authorise(self) -> None:
        if token := self.server.token:
            scheme, _, given = self.headers.get("Authorization", "").partition(" ")
            matches = hmac.compare_digest(given.strip().encode("latin-1"), token.strip().encode())
            if scheme.lower() != "bearer" or not matches:
                raise _RefusedError(HTTPStatus.UNAUTHORIZED, "send the token as Authorization: Bearer TOKEN")
        elif not self.server.loopback or not self._is_direct():
            where = "off loopback, through a proxy or from another site's web page"
            raise _RefusedError(HTTPStatus.FORBIDDEN, f"{where}, control needs a token; set {TOKEN_VARIABLE}")

    def _is_direct(self) -> bool:
        return is_direct(self.headers, self.request_version, host=self.server.host, bound=self.server.bound)

    def _change(self, first_pulse: int | None, body: bytes) -> None:
        with self.server.sparing(self.connection) as spared:
            if not spared:
                raise _RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, "too many changes at once; try again")
            try:
                self._reply(HTTPStatus.OK, self.server.service.change(_keys_of(body), first_pulse))
                self._has_changed = True
            except PassedError as error:
                self._reply(HTTPStatus.CONFLICT, {"error": str(error), "earliest_pulse": error.earliest})
            except InputError as error:
                raise _RefusedError(HTTPStatus.BAD_REQUEST, str(error)) from None
            self.wfile.flush()

    def _body(self) -> bytes:
        length, closing = self.headers.get("Content-Length", "0").strip(), self.close_connection
        self.close_connection = True  # A body that is left unread would be taken for the next request.
        if "Transfer-Encoding" in self.headers or not (length.isascii() and length.isdecimal()):
            raise _RefusedError(HTTPStatus.LENGTH_REQUIRED, "send a Content-Length")
        if len(length) > 16 or int(length) > _MAX_BODY_BYTES:
            raise _RefusedError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "the body's limit is 1 MiB")
        self.close_connection = closing
        return self.rfile.read(int(length))

    def _reply(self, status: HTTPStatus, body: Any, headers: dict[str, str] | None = None) -> None:
        data = body if isinstance(body, bytes) else json.dumps(body).encode() + b"\n"
        self.send_response(status)
        usual = {"Content-Type": "application/json", "X-Content-Type-Options": "nosniff"}
        if self.close_connection or self.request_version == "HTTP/1.0":
            usual["Connection"] = "close" if self.close_connection else "keep-alive"
        for name, value in {**usual, "Content-Length": str(len(data)), **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(data)

    def log_message(self, format: str, *args: Any) -> None:
        """Probes come every few seconds for days, and requests may hold secrets."""


def _first_pulse_of(query: str) -> int | None:
    given = [
        (name, value) for name, value in parse_qsl(query, keep_blank_values=True) if "pulse" in name.lower()
    ]
    match given:
        case []:
            return None
        case [("first_pulse", text)] if re.fullmatch("[0-9]{1,16}", text) and int(text) < _LAST_PULSE:
            return int(text)
    raise _RefusedError(
        HTTPStatus.BAD_REQUEST, "name the pulse once, as ?first_pulse=N with a whole N from 0"
    )


def _keys_of(body: bytes) -> dict[str, Any]:
    try:
        keys = json.loads(body)
    except (ValueError, RecursionError):
        keys = None
    if not isinstance(keys, dict) or not keys:
        raise InputError('the body must be a JSON object of keys to change, like {"clutter.power_db": -3}')
    return keys
