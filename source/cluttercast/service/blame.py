"""Whether a refusal by the system is the user's mistake, or may pass and so deserves a restart."""

import errno
import socket

from cluttercast.errors import CluttercastError, InputError, RunError

#: The answers to a wrong name or to missing rights. A port in use or a full disk is not among them.
_MISTAKES = {
    errno.EACCES,
    errno.EINVAL,
    errno.EISDIR,
    errno.ELOOP,
    errno.ENAMETOOLONG,
    errno.ENODEV,
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EPERM,
    errno.EPROTONOSUPPORT,
    errno.EROFS,
    socket.EAI_NONAME,
    None,
}


def blamed(attempt: str, error: OSError) -> CluttercastError:
    """The error to raise when `attempt`, such as "cannot bind X", met `error`."""
    kind = InputError if error.errno in _MISTAKES else RunError
    return kind(f"{attempt}: {error.strerror or error}")
