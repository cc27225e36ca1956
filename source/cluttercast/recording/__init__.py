"""Sample files: written so that they survive an interruption, and read in bounded memory."""

from cluttercast.recording.description import Gap
from cluttercast.recording.readers import open_recording
from cluttercast.recording.readers.formats import is_recording
from cluttercast.recording.recording import Recording
from cluttercast.recording.whole_files import check_output, write_output
from cluttercast.recording.writers import Writer, check_recording, create_recording

__all__ = [
    "Gap",
    "Recording",
    "Writer",
    "check_output",
    "check_recording",
    "create_recording",
    "is_recording",
    "open_recording",
    "write_output",
]
