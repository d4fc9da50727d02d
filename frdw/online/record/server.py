"""The page and its socket, for this computer's own browser only."""

import asyncio
import hmac
import secrets
import socket
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from aiohttp import WSMsgType, web
from mne_lsl.lsl import local_clock
from pydantic import ValidationError

from frdw.errors import FrdwError
from frdw.online.record import requests
from frdw.online.record.studio import Studio

_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_SEND_S = 0.03
_MAX_MESSAGE_BYTES = 2**16
_REPLACED = 4000  # a close code that tells a page not to come back
_PAUSE = requests.Button(do="pause")


class Server:
    """Runs in a thread. The token is in the path, as a cookie would go to every local port."""

    def __init__(self, port: int) -> None:
        try:
            self._socket = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise FrdwError(f"Port {port} is not free ({error}). Leave out --port.") from None
        port, self._token = self._socket.getsockname()[1], secrets.token_urlsafe(24)
        self._hosts = f"127.0.0.1:{port}", f"localhost:{port}"
        self.address = f"http://{self._hosts[0]}/{self._token}/"
        self._files = {file.name: file for file in _PAGE.iterdir() if file.suffix in _TYPES}
        self._page: web.WebSocketResponse | None = None
        self._closing = False
        self._thread: threading.Thread | None = None

    def start(self, studio: Studio) -> None:
        self._studio = studio
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve()])
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        if self._thread:
            self._thread.join()
        self._socket.close()

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._guard])
        app.router.add_get("/{token}/socket", self._talk)
        app.router.add_get("/{token}/{name:[^/]*}", self._file)
        app.router.add_get("/{token}", self._add_slash)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await runner.setup()
        await web.SockSite(runner, self._socket).start()
        while not self._closing:
            await asyncio.sleep(0.1)
        if self._page is not None:
            await self._page.close()
        await runner.cleanup()

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        token = request.match_info.get("token", "").encode(errors="replace")
        # Another site's page can reach this port under its own name, or open a socket to it.
        own_page = origin == f"http://{host}" or not (origin or "Upgrade" in request.headers)
        if host in self._hosts and own_page and hmac.compare_digest(token, self._token.encode()):
            return await handler(request)
        text = "Open the whole address that frdw.record printed."
        return web.Response(status=403, text=text, headers=_HEADERS)

    async def _add_slash(self, _: web.Request) -> web.Response:
        return web.Response(status=302, headers={"Location": f"/{self._token}/", **_HEADERS})

    async def _file(self, request: web.Request) -> web.Response:
        if (file := self._files.get(request.match_info["name"] or "index.html")) is None:
            raise web.HTTPNotFound
        text = file.read_text(encoding="utf-8")
        return web.Response(text=text, content_type=_TYPES[file.suffix], headers=_HEADERS)

    async def _talk(self, request: web.Request) -> web.WebSocketResponse:
        """Only the newest page is served, or two would show cues."""
        page = web.WebSocketResponse(max_msg_size=_MAX_MESSAGE_BYTES, compress=False, timeout=1)
        await page.prepare(request)
        inbox, older, self._page = self._studio.inbox, self._page, page
        if older is not None:
            inbox.put(_PAUSE)
            await older.close(code=_REPLACED)
        sending = asyncio.create_task(self._send(page))
        try:
            async for message in page:
                if message.type != WSMsgType.TEXT or page is not self._page:
                    break
                asked = requests.parse(message.data)
                if isinstance(asked, requests.Ping):
                    await page.send_json({"pong": {"sent": asked.sent, "time": local_clock()}})
                else:
                    inbox.put(asked)
        except (ValidationError, ConnectionError):
            await page.close(code=1008, message=b"not a request")
        finally:
            sending.cancel()
            if page is self._page:
                self._page = None
                inbox.put(_PAUSE)
        return page

    async def _send(self, page: web.WebSocketResponse) -> None:
        """The parts of the state that have changed, and the new traces."""
        sent: dict[str, Any] = {}
        with suppress(ConnectionError):
            while True:
                state, waiting = self._studio.state, self._studio.traces
                changed = {k: v for k, v in state.items() if k not in sent or sent[k] != v}
                traces, sent = [waiting.popleft() for _ in range(len(waiting))], state
                if changed or traces:
                    await page.send_json({"state": changed, "traces": traces})
                await asyncio.sleep(_SEND_S)
