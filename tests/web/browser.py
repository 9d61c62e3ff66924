"""Headless Chromium, driven through its DevTools protocol."""

import asyncio
import base64
import contextlib
import itertools
import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import aiohttp

from tests.support.casters import PATIENCE_S

DESKTOP = {"width": 1440, "height": 900, "deviceScaleFactor": 1, "mobile": False}
PHONE = {"width": 390, "height": 844, "deviceScaleFactor": 2, "mobile": True}
PROGRAM = next(filter(shutil.which, ("chromium", "chromium-browser", "google-chrome")), "chromium")
_FLAGS = (
    "--headless",
    "--no-sandbox",  # It does not start as root otherwise.
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-extensions",
    "--no-first-run",
    "--no-proxy-server",
    # There is no internet.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-port=0",
)


class Page:
    def __init__(self, socket):
        self.errors = []
        """Uncaught exceptions, and what the content security policy blocked."""
        self.requests = []
        self._socket, self._ids, self._answers = socket, itertools.count(1), {}

    async def send(self, method, **params):
        number = next(self._ids)
        answer = self._answers[number] = asyncio.get_running_loop().create_future()
        await self._socket.send_json({"id": number, "method": method, "params": params})
        async with asyncio.timeout(2 * PATIENCE_S):
            return await answer

    async def listen(self):
        async for received in self._socket:
            message = json.loads(received.data)
            method, params = message.get("method"), message.get("params", {})
            if (answer := self._answers.pop(message.get("id"), None)) and not answer.done():
                answer.set_result(message.get("result") or message.get("error"))
            elif method == "Runtime.exceptionThrown":
                self.errors.append(params["exceptionDetails"])
            elif method == "Log.entryAdded" and params["entry"]["source"] == "security":
                self.errors.append(params["entry"]["text"])
            elif method == "Network.requestWillBeSent":
                self.requests.append(params["request"]["url"])
            elif method == "Page.javascriptDialogOpening":
                accept = {"method": "Page.handleJavaScriptDialog", "params": {"accept": True}}
                await self._socket.send_json({"id": 0, **accept})

    async def open(self, url, screen=DESKTOP, dark=False):
        await self.send("Emulation.setDeviceMetricsOverride", **screen)
        scheme = {"name": "prefers-color-scheme", "value": "dark" if dark else "light"}
        await self.send("Emulation.setEmulatedMedia", features=[scheme])
        await self.send("Page.navigate", url=url)

    async def run(self, script):
        answer = await self.send("Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer.get("result", {}).get("value")

    async def until(self, script):
        for _ in range(20 * PATIENCE_S):
            if value := await self.run(script):
                return value
            await asyncio.sleep(0.05)
        raise AssertionError(
            f"never true: {script}\n{await self.run('document.body.innerText')}{self.errors}"
        )

    async def sees(self, text, within="body"):
        await self.until(f"document.querySelector({within!r})?.innerText.includes({json.dumps(text)})")

    async def click(self, selector):
        await self.until(f"!!document.querySelector({selector!r})")
        middle = "e.scrollIntoView({block: 'nearest'}); const r = e.getBoundingClientRect(); "
        middle += "return [r.x + r.width / 2, r.y + r.height / 2]"
        await self.click_at(*await self.run(f"(e => {{ {middle} }})(document.querySelector({selector!r}))"))

    async def click_at(self, x, y):
        for kind in ("mousePressed", "mouseReleased"):
            await self.send("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    async def type(self, selector, text):
        await self.run(f"(e => {{ e.focus(); e.select() }})(document.querySelector({selector!r}))")
        await self.send("Input.insertText", text=text)

    async def screenshot(self, path):
        Path(path).write_bytes(base64.b64decode((await self.send("Page.captureScreenshot"))["data"]))


@contextlib.asynccontextmanager
async def browser(profile, program=PROGRAM):
    command = (program, *_FLAGS, f"--user-data-dir={profile}", "about:blank")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    child = await asyncio.create_subprocess_exec(*command, **quiet, start_new_session=True)
    try:
        async with asyncio.timeout(2 * PATIENCE_S):
            while not (port := re.search(rb"ws://127.0.0.1:(\d+)", line := await child.stderr.readline())):
                assert line, "Chromium did not start"
        async with aiohttp.ClientSession() as session, asyncio.TaskGroup() as group:
            tab = await (await session.put(f"http://127.0.0.1:{int(port[1])}/json/new")).json()
            async with session.ws_connect(tab["webSocketDebuggerUrl"], max_msg_size=0) as socket:
                page = Page(socket)
                tasks = [group.create_task(page.listen()), group.create_task(child.stderr.read())]
                for domain in ("Page", "Runtime", "Log", "Network"):
                    await page.send(f"{domain}.enable")
                yield page
                for task in tasks:
                    task.cancel()
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
        await child.wait()
