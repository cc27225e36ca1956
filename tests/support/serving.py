"""A running `cluttercast serve`."""

import http.client
import json
import os
import signal
import threading

from cluttercast.service.outputs.table import OUTPUTS
from support.commands import start
from support.network import free_endpoint, free_port, wait_until

_OUTPUTS = [f"--{name}" for name in OUTPUTS]


class Serve:
    """Starts at once, and is killed at the end of a `with` block.

    With no output among `args` it binds ZeroMQ on a free port. `url` is the first output.
    """

    def __init__(self, *args, http=False, env=None, **options):
        args = list(map(str, args))
        if not any(flag in args for flag in _OUTPUTS):
            args += ["--zmq", free_endpoint()]
        self.url = next(args[index + 1] for index, arg in enumerate(args) if arg in _OUTPUTS)
        if http:
            self.http_port = free_port()
            args += ["--http", f"{'127.0.0.1' if http is True else http}:{self.http_port}"]
        self._args = ["serve", *args]
        self._options = {"env": {**os.environ, **env}, **options} if env else options
        self.start()

    def start(self):
        """Run the same command again, after the last run has ended."""
        self._lines = []
        reading, writing = os.pipe()
        self.process = start(self._args, stderr=writing, **self._options)
        os.close(writing)
        self._reader = threading.Thread(target=self._read, args=(reading, self._lines), daemon=True)
        self._reader.start()

    @staticmethod
    def _read(pipe, lines):
        with open(pipe) as stderr:
            for line in stderr:
                lines.append(line)

    @property
    def log(self):
        return "".join(self._lines)

    def wait_for_log(self, text, timeout=120):
        wait_until(lambda: text in self.log or not self._reader.is_alive(), timeout)
        assert text in self.log, self.log

    def wait(self, timeout=120):
        status = self.process.wait(timeout)
        self._reader.join()
        return status

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.wait()

    def kill(self):
        self.stop(signal.SIGKILL)

    def request(self, method, path, body=None, headers=None):
        """The status code and the body, parsed if it is JSON."""
        self.wait_for_log("HTTP on")
        connection = http.client.HTTPConnection("127.0.0.1", self.http_port, timeout=60)
        try:
            data = body if body is None or isinstance(body, bytes) else json.dumps(body)
            connection.request(method, path, data, headers or {})
            response = connection.getresponse()
            text = response.read().decode()
            return response.status, json.loads(text) if "json" in response.headers["Content-Type"] else text
        finally:
            connection.close()

    def status(self):
        return self.request("GET", "/status")[1]

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        self.kill()
        if kind:
            print(self.log)
