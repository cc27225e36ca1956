"""A connection to an MQTT broker that mends itself, on a thread of its own."""

import asyncio
import contextlib
import logging
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import aiomqtt

from cluttercast.errors import CluttercastError, InputError, RunError
from cluttercast.wire.address import BrokerAddress
from cluttercast.wire.broker_refusals import BAD_IDENTIFIER, NO_QOS, NO_RETAIN, connect_code, lasting_refusal
from cluttercast.wire.mqtt_client import FIRST_REFUSAL, Client
from cluttercast.wire.notices import Notices

log = logging.getLogger(__name__)

_ANSWER_S = 5.0
_KEEP_ALIVE_S = 60
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 2.0

# The libraries log each break as an error; this module reports it once, in its own words.
_library_log = logging.Logger("aiomqtt", logging.CRITICAL)


class RefusedForNowError(aiomqtt.MqttError):
    """The broker answers, but takes no messages at present."""


class _Detached(ThreadPoolExecutor):
    """Runs the blocking connect on a daemon thread, so that a silent broker cannot hold up the exit."""

    def submit(self, call: Callable[..., Any], /, *args: Any, **options: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()

        def work() -> None:
            try:
                future.set_result(call(*args, **options))
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=work, name="mqtt-connect", daemon=True).start()
        return future


class BrokerConnection:
    """Runs `_session` once for each connection, with back-off between them.

    Each connection gets a fresh client and event loop: a reused client sends old publishes after new ones.
    """

    def __init__(self, address: BrokerAddress, identifier: str, will: aiomqtt.Will, version: int) -> None:
        self.name = str(address)
        self.connected = False
        #: Whether the first attempt to connect has an outcome.
        self.tried = False
        #: What trying again will not mend, such as a wrong password.
        self.failure: CluttercastError | None = None
        self._address = address
        self._identifier = identifier
        #: These give way to what the broker allows.
        self._will, self._version, self._keep_alive_s = will, aiomqtt.ProtocolVersion(version), _KEEP_ALIVE_S
        self._has_connected = False
        self._closing = threading.Event()
        self._alarm: tuple[asyncio.AbstractEventLoop, asyncio.Event] | None = None
        self._notices = Notices(log, interval_s=30)
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    async def _session(self, client: Client) -> None:
        """Use the connection until `_closing` is set. Raising MqttError asks for a new one."""
        raise NotImplementedError

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        """Take a message; `topic` is without the prefix."""
        raise NotImplementedError

    def _on_connected(self) -> None:
        """For the session to call once it is ready."""
        if self.tried:
            log.info("%s: connected", self.name)
        self.connected = self.tried = self._has_connected = True

    def _topic(self, name: str) -> str:
        return f"{self._address.prefix}/{name}"

    async def _subscribe(self, client: Client, names: list[str], qos: int) -> None:
        codes: Any = await client.subscribe([(self._topic(name), qos) for name in names])
        for name, code in zip(names, codes, strict=False):
            if code.value >= FIRST_REFUSAL:
                raise InputError(f"{self.name}: the broker refused a subscription to {self._topic(name)}")

    def _wake(self) -> None:
        """End the session's `_doze`, from any thread."""
        if alarm := self._alarm:
            with contextlib.suppress(RuntimeError):  # The loop has just closed.
                alarm[0].call_soon_threadsafe(alarm[1].set)

    async def _doze(self, seconds: float) -> None:
        assert self._alarm
        loop, event = self._alarm
        timer = loop.call_later(seconds, event.set)
        await event.wait()
        event.clear()
        timer.cancel()

    def _shut(self, patience_s: float) -> None:
        self._closing.set()
        self._wake()
        if self.connected and threading.current_thread() is not self._thread:
            self._thread.join(patience_s)

    def _run(self) -> None:
        pause = _FIRST_PAUSE_S
        while not self._closing.is_set():
            began, terms = time.monotonic(), self._terms()
            try:
                # Windows's default loop cannot watch a socket, which aiomqtt needs.
                with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                    runner.run(self._connect())
            except CluttercastError as error:
                self.failure = error
            except aiomqtt.MqttError as error:
                if not self._give_way(connect_code(error)):
                    self._explain(error)
            except Exception as error:
                self.failure = RunError(f"{self.name}: {error!r}")
            if self._terms() != terms:
                continue
            lasted = self.connected and time.monotonic() > began + _LONGEST_PAUSE_S
            pause = _FIRST_PAUSE_S if lasted else min(2 * pause, _LONGEST_PAUSE_S)
            self.connected, self.tried = False, True
            self._closing.wait(_LONGEST_PAUSE_S if self.failure else pause)

    def _terms(self) -> tuple[object, ...]:
        return self._will, self._version, self._keep_alive_s

    def _give_way(self, code: int | None) -> bool:
        """Ask for less, if the broker's reason for refusing the connection shows how."""
        terms = self._terms()
        if code == NO_QOS:
            self._will = replace(self._will, qos=0)
        elif code == NO_RETAIN:
            self._will = replace(self._will, retain=False)
        elif code == BAD_IDENTIFIER:
            # In MQTT 3.1.1 this is also how Mosquitto refuses a keep-alive. In 5 it names its own.
            self._version = aiomqtt.ProtocolVersion.V5
        return self._terms() != terms

    def _explain(self, error: aiomqtt.MqttError) -> None:
        """A login or certificate that never worked is the user's to mend. Anything else may pass."""
        if self._closing.is_set():
            return
        if not self._has_connected and (refusal := lasting_refusal(self._address, error)):
            self.failure = refusal
        elif isinstance(error, RefusedForNowError):
            self._notices.warn("%s: the broker %s; trying again", self.name, error)
        elif self.connected:
            cause = "it does not answer" if "timed out" in str(error) else "the connection broke"
            log.warning("%s: lost the broker, as %s; reconnecting", self.name, cause)
        else:
            # A port that speaks the other of the two hangs up, or never answers.
            unsure = not self._has_connected and not isinstance(error.__context__, ConnectionRefusedError)
            hint = "; check whether that port is for mqtt:// or mqtts://" if unsure else ""
            self._notices.warn("%s: cannot reach the broker (%s); still trying%s", self.name, error, hint)

    async def _connect(self) -> None:
        loop = asyncio.get_running_loop()
        loop.set_default_executor(_Detached())
        self._alarm = loop, asyncio.Event()
        address, deliver = self._address, self._on_message

        class Direct(asyncio.Queue[aiomqtt.Message]):
            """Stands in for aiomqtt's queue, which either grows without bound or discards unseen."""

            def put_nowait(self, message: Any) -> None:
                deliver(message.topic.value[len(address.prefix) + 1 :], message.payload, message.retain)

        client = Client(
            address.host,
            address.port,
            username=address.username,
            password=address.password,
            tls_context=address.tls,
            timeout=_ANSWER_S,
            keepalive=self._keep_alive_s,
            queue_type=Direct,
            logger=_library_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            identifier=self._identifier,
            will=self._will,
            protocol=self._version,
        )
        try:
            await client.__aenter__()
            if 0 < client.limits.keep_alive_s < self._keep_alive_s:
                self._keep_alive_s = client.limits.keep_alive_s  # It takes a new connection to change it.
            else:
                await self._use(client)
            await client.__aexit__(None, None, None)
        finally:
            client.abandon()

    async def _use(self, client: Client) -> None:
        # No message reaches the iterator, so it ends only when the connection breaks.
        tasks = [asyncio.ensure_future(job) for job in (self._session(client), anext(client.messages))]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
        if errors := [error for task in tasks if task in done and (error := task.exception())]:
            raise errors[0]
