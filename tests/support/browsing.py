"""The app in a process of its own, and a visitor who uses it through Chromium."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

HOW_TO_GET_CHROMIUM = "needs Chromium on PATH: `apt install chromium`, `brew install chromium`, or Google Chrome"
PATIENCE = 120_000
"""Milliseconds. A slow machine may have to compile the engines first."""

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def find_chromium():
    return next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


@contextmanager
def chromium():
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_chromium(), args=_FLAGS)


@contextmanager
def running_app(folder):
    """Yields its address. It keeps its temporary files in `folder`, and its errors in `folder/errors.txt`."""
    command, errors = [sys.executable, "-m", "pendula", "app", "--port", "0"], Path(folder, "errors.txt")
    environment = os.environ | {"TMPDIR": str(folder)}
    with (
        errors.open("w") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True, env=environment) as process,
    ):
        try:
            address = re.search(r"http://\S+", process.stdout.readline())
            assert address, errors.read_text()
            yield address[0]
        finally:
            process.terminate()


class Visitor:
    """`requests` holds every address that the page asked for, and `errors` all that went wrong in it."""

    def __init__(self, browser, address, width=1366, height=768):
        self.context = browser.new_context(viewport={"width": width, "height": height})
        self.context.set_default_timeout(PATIENCE)
        self.page, self.requests, self.errors = self.context.new_page(), [], []
        self.context.on("request", lambda request: self.requests.append(request.url))
        self.page.on("websocket", lambda socket: self.requests.append(socket.url))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        self.page.goto(address)
        expect(self.in_use).to_contain_text("Synthetic demo")

    @property
    def in_use(self):
        return self.page.locator("#in_use")

    @property
    def problem(self):
        return self.page.locator(".problem:visible")

    def open(self, name):
        self.page.get_by_role("tab", name=name).click()

    def upload(self, **files):
        for role, path in files.items():
            self.page.set_input_files(f"#{role}_file", path)
            expect(self.page.locator(f"#{role}_name")).to_contain_text(Path(path).name)

    def drop(self, role, path):
        dragged = self.page.evaluate_handle(
            "([text, name]) => { const to = new DataTransfer(); to.items.add(new File([text], name)); return to }",
            [path.read_text("utf-8"), path.name],
        )
        self.page.dispatch_event(f"#{role}_file", "drop", {"dataTransfer": dragged})
        expect(self.page.locator(f"#{role}_name")).to_contain_text(path.name)

    def panel(self, job, name):
        """Once it shows the answer to the last question that the server has heard."""
        return self.page.locator(
            f'[data-job="{job}"][data-panel="{name}"][data-state="done"]:not(:has(.draft, .outdated)) > .shown:visible'
        )

    def outdated(self, job, name):
        """The line that says what a panel's dimmed result is of."""
        return self.page.locator(f'[data-job="{job}"][data-panel="{name}"] > .outdated:visible')

    def answer(self, label):
        """Waits until the question is gone, since the next one may have a button of the same name."""
        button = self.page.locator(".candidates:visible").get_by_role("button", name=label)
        expect(button).to_be_visible()
        reply = button.get_attribute("data-value")
        button.click()
        expect(self.page.locator(f'.candidates:visible [data-value="{reply}"]')).to_have_count(0)

    def type(self, label, text):
        box = self.page.get_by_role("textbox", name=label, exact=True)
        box.fill(text)
        box.press("Enter")

    def start_afresh(self):
        self.page.get_by_text("Go back to the demo").click()
        self.page.get_by_role("button", name="Forget my files and settings").click()
        expect(self.in_use).to_contain_text("Synthetic demo")

    def set(self, label, value):
        box = self.page.get_by_role("spinbutton", name=label, exact=True)
        box.fill(str(value))
        box.blur()

    def slider(self, label):
        return self.page.get_by_role("slider", name=f"{label}, slider", exact=True)

    def choose(self, label, option):
        self.page.get_by_role("combobox", name=label, exact=True).select_option(option)

    def download(self, control):
        with self.page.expect_download() as started:
            control.click()
        return started.value.path()
