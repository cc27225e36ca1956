"""One row gives an output its flag, its help, its checks and its frames."""

import subprocess
import sys

import pytest

from cluttercast import InputError
from support.outputs import settings
from support.streams import SMALL, Reference, flags

#: The command, with one more output.
PROGRAM = """
import sys
from cluttercast.cli.main import main
from cluttercast.service.outputs.table import OUTPUTS, OutputKind

class FileOutput:
    connected = tried = True
    failure = None
    dropped = subscribers = unsettled = 0
    manifest_limit = sys.maxsize

    def __init__(self, url, stream, settings, file_mark):
        self.name, self._file, self._mark = url, open(url, "wb"), file_mark.encode()

    def tend(self):
        pass

    def announce(self, topic, document):
        pass

    def offer(self, packet):
        self._file.write(packet.bare)
        return True

    def finish(self, end, patient):
        with self._file:
            self._file.write(self._mark)
        return True

OUTPUTS["file"] = OutputKind(
    metavar="PATH",
    help="write bare samples here",
    opener="__main__:FileOutput",
    binds=False,
    framed=False,
    options={"file_mark": {"default": "", "help": "what to write at the end"}},
)
sys.exit(main())
"""


def serve(folder, *words):
    command = [sys.executable, "-c", PROGRAM, "serve", *words]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200)


def test_frames_reach_an_output_that_one_row_adds(tmp_path):
    result = serve(
        tmp_path, *flags(SMALL), "--file=a", "--file=b", "--file-mark=end", "--pace=free", "--frames=5"
    )
    assert result.returncode == 0, result.stderr
    assert "(free, block) on a, b\n" in result.stderr
    expected = Reference(SMALL).source.read(5 * 16).tobytes() + b"end"
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes() == expected


def test_the_row_gives_the_help_and_the_checks(tmp_path):
    text = " ".join(serve(tmp_path, "--help").stdout.split())
    assert "--file PATH write bare samples here" in text
    assert "--file-mark FILE_MARK what to write at the end" in text
    assert "--file names the same URL twice" in serve(tmp_path, "--file=a", "--file=a").stderr
    assert "own outputs" in serve(tmp_path, "--file=a", "--inject-from=a").stderr


def test_outputs_that_bind_open_first_and_block_waits_only_for_them():
    mixed = settings("--pace=free", "--mqtt=m", "--gnuradio=g", "--zmq=z")
    assert ([destination.url for destination in mixed.destinations], mixed.wait_for) == (["z", "g", "m"], 1)
    assert settings("--pace=free", "--mqtt=m").wait_for == 0


def test_only_an_address_that_is_bound_may_be_given_twice():
    assert len(settings("--zmq=tcp://127.0.0.1:*", "--zmq=tcp://127.0.0.1:*").destinations) == 2
    with pytest.raises(InputError, match="--mqtt names the same URL twice"):
        settings("--mqtt=m", "--mqtt=m")


def test_the_flags_load_no_transport():
    code = "import sys, cluttercast.cli.serve; print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split())
    assert "cluttercast.service.outputs.table" in loaded
    assert not loaded & {"zmq", "aiomqtt", "numpy"}
