"""Opens the file of --change-log, for a new run or one that goes on from a checkpoint."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from cluttercast.errors import InputError
from cluttercast.recording.change_log import (
    ChangeLog,
    cut_change_log,
    is_change_log,
    reading_change_log,
    start_change_log,
)
from cluttercast.recording.whole_files import check_output
from cluttercast.scenario.loading import MANIFEST_VERSION
from cluttercast.service.blame import blamed
from cluttercast.service.manifests import without_changes
from cluttercast.service.served_stream import ServedStream

if TYPE_CHECKING:
    from cluttercast.model.timeline import Timeline

log = logging.getLogger(__name__)


def check_change_log(path: Path, stream: ServedStream) -> None:
    """It must be new, or else be the log of the run that is being resumed."""
    if not path.exists():
        check_output(path)
        return
    if stream.resumed and is_change_log(path):
        with reading_change_log(path) as (manifest, _):
            theirs = manifest.get("scenario")
        if theirs == without_changes(stream.scenario.to_dict()):
            return
    raise InputError(f"--change-log: {path} exists and is not this run's; move it away, or name another")


def open_change_log(path: Path, stream: ServedStream, timeline: "Timeline") -> ChangeLog:
    """It gets the values of the pulse where the stream goes on, and of those whose echoes reach that."""
    pulse, last = stream.place.pulse, None
    try:
        if is_resumed := path.exists():
            last = cut_change_log(path, pulse)
        else:
            scenario = without_changes(stream.manifest["scenario"])
            keys = {"version": MANIFEST_VERSION, "scenario": scenario, "pulses": [pulse, None]}
            start_change_log(path, stream.manifest | keys)
        change_log = ChangeLog(path)
    except OSError as error:
        raise blamed(f"--change-log: cannot write {path}", error) from None
    except (ValueError, LookupError, TypeError):
        raise InputError(f"--change-log: {path} is damaged; move it away, or name another") from None
    spans = timeline.spans(range(max(pulse - stream.scenario.echo_pulses, 0), pulse + 1))
    lines = [values.line for _, values in spans if values.first_pulse < pulse]
    if lacking := lines[lines.index(last) + 1 :] if last and last in lines else lines:
        if is_resumed:
            log.warning(
                "%s lacks some changes before pulse %d, and replays truly again from there", path, pulse
            )
        change_log.add(lacking)
    return change_log
