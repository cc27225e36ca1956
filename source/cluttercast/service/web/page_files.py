"""The files of the scope's page, and the headers that keep other sites from using them."""

from importlib.resources import files
from pathlib import PurePath

_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
PAGE_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Frame-Options": "DENY",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def page_files() -> dict[str, tuple[bytes, str]]:
    """The content and type for each path. No request names a file, so none can reach another."""
    found = {
        f"/scope/{file.name}": (file.read_bytes(), kind)
        for file in (files(__package__) / "page").iterdir()
        if (kind := _TYPES.get(PurePath(file.name).suffix))
    }
    found["/"], found["/favicon.ico"] = found.pop("/scope/index.html"), found["/scope/icon.svg"]
    return found
