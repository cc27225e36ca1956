"""Runs the snippets of every page, as docs/development.md describes, and follows its links."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
import tomllib

import pytest

from cluttercast import load_scenario
from cluttercast.service.outputs.table import OUTPUTS
from support.commands import ROOT, cluttercast, start
from support.network import free_port

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
DEFAULT_URL = "tcp://127.0.0.1:5555"

#: Runs each piece of code that it is sent in one namespace, and answers when that is done.
INTERPRETER = """
import ast, sys
answers, sys.stdout, names = sys.stdout, sys.stderr, {}
for line in sys.stdin:
    exec(ast.literal_eval(line), names)
    print("done", file=answers, flush=True)
"""


def blocks_of(page):
    return re.findall(r"^```(python|toml|sh)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


class Reader:
    """Follows one page in an empty folder, with free ports in place of the page's own."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.ports, self.server = folder, stack, {}, None
        stack.enter_context(contextlib.chdir(folder))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.python = stack.enter_context(subprocess.Popen([sys.executable, "-c", INTERPRETER], **pipes))
        stack.callback(self.python.kill)

    def on_free_ports(self, text):
        return re.sub(
            r"(?<=127\.0\.0\.1:)\d+", lambda port: self.ports.setdefault(port[0], str(free_port())), text
        )

    def run_python(self, code):
        print(repr(self.on_free_ports(code)), file=self.python.stdin, flush=True)
        assert self.python.stdout.readline() == "done\n", code

    def run_toml(self, text):
        load_scenario(tomllib.loads(text))
        if name := re.match(r"# ([\w-]+\.toml)\n", text):
            (self.folder / name[1]).write_text(text)

    def run_sh(self, text):
        for line in text.replace("\\\n", " ").splitlines():
            words = shlex.split(line, comments=True)
            if words[:2] == ["make", "run"]:
                words = ["cluttercast", "serve", *(word.removeprefix("ARGS=") for word in words[2:])]
            if words and os.path.basename(words[0]) == "cluttercast":
                self.run_command([word for word in words[1:] if word != "&"])

    def run_command(self, args):
        if args[0] == "serve" and not {f"--{name}" for name in OUTPUTS} & set(args):
            args += ["--zmq", DEFAULT_URL]
        if args[0] == "tap" and not any("://" in arg for arg in args):
            args.insert(1, DEFAULT_URL)
        args = list(map(self.on_free_ports, args))
        if args[0] == "serve" and self.server:
            assert self.server.poll() is None
            self.server.terminate()
            self.server.wait()
            self.server = None
        if args[0] == "serve" and "--frames" not in args:
            self.server = start(args)
            self.stack.callback(self.server.kill)
        else:
            done = cluttercast(*args, timeout=200)
            assert done.returncode == 0, (args, done.stderr)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.name)
def test_the_snippets_run(page, tmp_path):
    with contextlib.ExitStack() as stack:
        reader = Reader(tmp_path, stack)
        for language, text in blocks_of(page):
            getattr(reader, f"run_{language}")(text)
        assert reader.server is None or reader.server.poll() in (None, 0)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name} links to {name}"
            assert not anchor or anchor in anchors_of(target), f"{page.name} links to {name}#{anchor}"
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []
