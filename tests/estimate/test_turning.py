"""`estimate` fits a staring beam, and says so of a recording whose antenna turned."""

import pytest

from cluttercast import ClutterSource
from cluttercast.estimate import RecordedChannel
from cluttercast.recording import create_recording, open_recording
from support.scanning_seas import sea


@pytest.mark.parametrize(("name", "warns"), [("no texture", True), ("platform", False)])
def test_a_manifest_with_a_turning_antenna_earns_a_warning(tmp_path, caplog, name, warns):
    source, path = ClutterSource(sea(name)), tmp_path / "a.sigmf-meta"
    with create_recording(path, prf_hz=400, manifest=source.manifest()) as writer:
        writer.write(source.read(16))
    with open_recording(path) as recording:
        RecordedChannel.of_recording(recording, 0, None)
    assert ("the antenna turned at 30 rpm" in caplog.text) == warns
