import base64
from html.parser import HTMLParser

from hypothesis import given
from hypothesis import strategies as st

from cluttercast.measure.report import Report


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(page.html())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def page_of(text):
    page = Report(text)
    for write in (page.heading, page.text, page.code):
        write(text)
    page.verdict(text, good=True)
    page.table([text], [[text]])
    return page


@given(st.lists(st.sampled_from(["<b>", "</pre>", "</title>", '"', "&amp;", "<!--", "α", "x"]), min_size=1))
def test_text_stays_text(parts):
    text = "@" + "".join(parts)
    parsed = Parsed(page_of(text))
    assert [tag for tag, _ in parsed.tags] == [tag for tag, _ in Parsed(page_of("plain")).tags]
    assert parsed.text.count(text) == 8


def test_a_figure_is_embedded_whatever_its_labels():
    page = Report("figures")
    with page.figure('a "caption" <here>') as axes:
        axes.plot([1, 2], label=r"costs $\nonsense$")
    (image,) = [attributes for tag, attributes in Parsed(page).tags if tag == "img"]
    assert image["alt"] == 'a "caption" <here>'
    assert base64.b64decode(image["src"].removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


def test_a_file_name_that_is_not_unicode_can_be_saved():
    assert b"sea?.npy" in page_of("sea\udce9.npy").html().encode()
