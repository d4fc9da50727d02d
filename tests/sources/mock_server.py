"""A file server on the loopback interface, to stand in for a dataset's host."""

import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Host:
    url: str = ""
    files: dict = field(default_factory=dict)  # by the last part of the path
    asked: list = field(default_factory=list)
    breaks_off: bool = False
    statuses: list = field(default_factory=list)  # the errors that answer the next requests


@contextmanager
def serve():
    host = Host()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.rsplit("/", 1)[-1]
            host.asked.append(name)
            if host.statuses:
                self.send_error(host.statuses.pop(0))
                return
            if name not in host.files:
                self.send_error(404)
                return
            body = host.files[name]
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if host.breaks_off else body)

        def log_message(self, *args):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        host.url = f"http://127.0.0.1:{server.server_port}/"
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield host
        finally:
            server.shutdown()
            thread.join()
