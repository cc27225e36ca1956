"""Sources that leave it to their caller to state the fit's misses, so that many of them say it once."""

import logging
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from cluttercast.model import ClutterModel
from cluttercast.scenario import Scenario

if TYPE_CHECKING:
    from cluttercast.synthesis import ClutterSource

log = logging.getLogger(__name__)

# A logger's level would silence the sources of other threads too.
_quiet = ContextVar("quiet", default=False)
logging.getLogger("cluttercast.synthesis.source").addFilter(lambda record: not _quiet.get())


def quiet_source(scenario: Scenario, **options: Any) -> "ClutterSource":
    from cluttercast.synthesis import ClutterSource

    token = _quiet.set(True)
    try:
        return ClutterSource(scenario, **options)
    finally:
        _quiet.reset(token)


def log_misses(model: ClutterModel) -> None:
    for miss in model.misses:
        log.warning("method %s misses: %s", model.method, miss)
