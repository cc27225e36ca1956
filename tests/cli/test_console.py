"""Standard streams that are closed or unread, and text that would start a line of its own."""

import os
import subprocess
import sys

from support.commands import CLUTTERCAST, cluttercast
from support.network import free_endpoint
from support.streams import SMALL, flags, subscribe

CHATTER = """
import sys
from cluttercast.cli.console import stderr_that_never_blocks
with stderr_that_never_blocks():
    for count in range(5000):
        sys.stderr.write(f"{count} {'x' * 200}\\n")
    print("done", flush=True)
    sys.stdin.readline()
"""


def test_a_log_that_nobody_reads_holds_nothing_up_and_counts_what_it_drops():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    for is_read_later in (True, False):
        with subprocess.Popen([sys.executable, "-c", CHATTER], text=True, **pipes) as process:
            assert process.stdout.readline() == "done\n"
            if is_read_later:
                kept = 0
                while "dropped" not in (line := process.stderr.readline()):
                    kept += 1
                assert line.startswith(f"{5000 - kept:,} lines")
            process.stdin.close()
            assert process.wait(60) == 0


def test_a_source_and_a_tap_run_with_a_full_log_or_no_standard_streams(tmp_path):
    url, (unread, full) = free_endpoint(), os.pipe()
    os.set_blocking(full, False)
    os.write(full, bytes(1 << 20))
    os.set_blocking(full, True)
    clipping = ["--dtype=ci16_le", "--headroom-db=0", "--pace=free", "--wait-for=2", "--frames=50"]
    closed = ["sh", "-c", 'exec "$@" <&- >&- 2>&-', "sh"]
    with (
        subprocess.Popen(
            [*CLUTTERCAST, "serve", *flags(SMALL), "--zmq", url, *clipping], stderr=full
        ) as source,
        subprocess.Popen([*closed, *CLUTTERCAST, "tap", url, "-o", tmp_path / "a.npy"]) as tap,
    ):
        try:
            assert (len(list(subscribe(url))), source.wait(60), tap.wait(60)) == (50, 0, 0)
        finally:
            source.kill()
            tap.kill()
            os.close(unread)
            os.close(full)


def test_a_users_text_starts_no_line_of_the_log(tmp_path):
    (tmp_path / "a\nb\x1b[2J.toml").touch()
    done = cluttercast("serve", "a\nb\x1b[2J.toml", "--checkpoint", "no\nfolder/state", cwd=tmp_path)
    assert done.stderr.splitlines() == [
        r"a\nb\x1b[2J.toml sets no key, so every key has its default",
        r"cluttercast: --checkpoint: cannot write the checkpoint no\nfolder/state: No such file or directory",
    ]
