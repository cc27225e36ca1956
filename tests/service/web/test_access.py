from email.message import Message

import pytest

from cluttercast.service.web.access import is_direct


def page_at(site, **others):
    origin = f"http://{site}"
    return {
        "Host": site,
        "Origin": origin,
        "Sec-Fetch-Site": "same-origin",
        "Referer": f"{origin}/",
        **others,
    }


def allowed(given, bound=("127.0.0.1", 8080)):
    headers = Message()
    for name, value in given.items():
        if value is not None:
            headers[name] = value
    return is_direct(headers, "HTTP/1.1", host=bound[0], bound=bound)


@pytest.mark.parametrize(
    ("site", "bound"),
    [
        ("127.0.0.1:8080", ("127.0.0.1", 8080)),
        ("localhost:8080", ("127.0.0.1", 8080)),
        ("[::1]:8080", ("::1", 8080)),
        ("localhost", ("::1", 80)),
    ],
)
def test_the_page_may_make_changes(site, bound):
    assert allowed(page_at(site), bound)


OWN = "127.0.0.1:8080"
OTHERS = {
    "another port": page_at(OWN, Origin="http://127.0.0.1:9000"),
    "a sandbox or a file": page_at(OWN, Origin="null"),
    "a rebound name": page_at("rebound.example:8080"),
    "a proxy that keeps Host": page_at("127.0.0.1:9000"),
    "a proxy on another loopback address": page_at("127.0.0.2:8080"),
    "a proxy that rewrites Host": page_at("127.0.0.1:9000", Host=OWN),
    "a proxy that rewrites Origin too": page_at(OWN, Referer="http://127.0.0.1:9000/"),
    "a proxy that drops Origin": page_at("127.0.0.1:9000", Host=OWN, Origin=None),
    "a proxy that names itself": page_at(OWN, Via="1.1 proxy"),
    "the browser's own word": page_at(OWN) | {"Sec-Fetch-Site": "same-site"},
    "no browser": {"Host": OWN, "Origin": f"http://{OWN}"},
}


@pytest.mark.parametrize("who", OTHERS)
def test_others_may_not(who):
    assert not allowed(OTHERS[who])
