"""What `serve` does with a checkpoint and live changes, in the test's own process and without sockets."""

from contextlib import closing, contextmanager

from cluttercast import ClutterSource, load_scenario
from cluttercast.service.checkpoint.file_format import Place
from cluttercast.service.checkpoint.lock import CheckpointLock
from cluttercast.service.checkpoint.saver import CheckpointSaver
from cluttercast.service.feed import Span
from cluttercast.service.packer import Packer
from cluttercast.service.served_stream import ServedStream
from cluttercast.service.tally import Tally
from support.outputs import settings
from support.streams import SMALL


class Run:
    def __init__(self, path, scenario, lock):
        self.stream = ServedStream(scenario, None, settings("--checkpoint", path), lock)
        self.source = self.stream.open(ClutterSource)
        self.saver = CheckpointSaver(lock, self.stream, Tally(), frames=0)
        self.saver.start(self.source)
        self._packer = Packer(self.source, self.stream, tally=Tally(), saver=self.saver, change_log=None)
        self.frames = []

    def send(self, frames):
        for _ in range(frames):
            self.saver.observe(self.source)
            self.frames += self._packer.packets(Span(self.source.position // 16, self.source.position, 16))

    def change(self, keys, first_pulse=None):
        return self.stream.change(keys, first_pulse, 1 << 24)

    def stop(self):
        self.saver.settled = Place(self.source.position // 16, self.source.position)
        self.saver.finish(self.source.position)


@contextmanager
def running(path, scenario=None):
    """The run is killed at the end of the block, unless it was stopped."""
    with closing(CheckpointLock(path)) as lock:
        run = Run(path, scenario or load_scenario("default", SMALL), lock)
        try:
            yield run
        finally:
            run.saver._done.set()
