"""As much of W&B's server as a run and a dashboard need, on loopback."""

import base64
import gzip
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import wandb

KEY, ENTITY = "1" * 40, "me"


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Content-Encoding") == "gzip":
            body = gzip.decompress(body)
        self.server.paths.append(self.path)
        credentials = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic "))
        if self.server.is_down:
            status, answer = 503, {}
        elif credentials.decode() != f"api:{KEY}":
            status, answer = 401, {"errors": [{"message": "user is not logged in"}]}
        elif self.path == "/graphql":
            status, answer = _graphql(json.loads(body), self.server)
        else:
            self.server.streamed.append(json.loads(body))
            status, answer = 200, {}
        self._send(status, answer)

    def do_PUT(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if not self.server.is_down:
            self.server.uploads[self.path.removeprefix("/upload/")] = body
        self._send(503 if self.server.is_down else 200, {})

    def _send(self, status, answer):
        content = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


def _graphql(request, server):
    given = request.get("variables") or {}
    if "ServerFeaturesQuery" in request["query"]:
        return 200, {"data": {"serverInfo": {"features": []}}}
    if "upsertBucket" in request["query"]:
        entity = given.get("entity") or ENTITY
        if entity != ENTITY:
            return 404, {"errors": [{"message": f"entity {entity} not found during upsertBucket"}]}
        project = {"id": "1", "name": given.get("project"), "entity": {"id": "1", "name": entity}}
        bucket = {"id": "1", "name": given.get("name"), "project": project}
        return 200, {"data": {"upsertBucket": {"bucket": bucket, "inserted": True}}}
    if "createRunFiles" in request["query"]:
        return 200, {"data": {"createRunFiles": {"runID": "1", "uploadHeaders": [], "files": []}}}
    if "createArtifact(" in request["query"]:
        artifact = {"id": "1", "state": "PENDING", "artifactSequence": {}}
        return 200, {"data": {"createArtifact": {"artifact": artifact}}}
    if "createArtifactManifest(" in request["query"]:
        manifest = {"id": "1", "file": _upload(server, "manifest")}
        return 200, {"data": {"createArtifactManifest": {"artifactManifest": manifest}}}
    if "createArtifactFiles(" in request["query"]:
        edges = [
            {"node": _upload(server, file["name"])} for file in given["input"]["artifactFiles"]
        ]
        return 200, {"data": {"createArtifactFiles": {"files": {"edges": edges}}}}
    if "commitArtifact(" in request["query"]:
        server.n_artifacts += 1
        return 200, {"data": {"commitArtifact": {"artifact": {"id": "1", "digest": "1"}}}}
    if "upsertView" in request["query"]:
        if given["entityName"] != ENTITY:
            return 404, {"errors": [{"message": f"entity {given['entityName']} not found"}]}
        server.views.append(given)
        return 200, {"data": {"upsertView": {"view": {"id": "1", "name": given["name"]}}}}
    viewer = {"id": "1", "entity": ENTITY, "username": ENTITY, "teams": {"edges": []}}
    return 200, {"data": {"viewer": viewer, "project": None}}


def _upload(server, name):
    url = f"{server.url}/upload/{name}"
    return {"id": "1", "uploadUrl": url, "uploadHeaders": [], "artifact": {"id": "1"}}


@pytest.fixture
def netrc(monkeypatch, tmp_path):
    """W&B starts afresh, and knows no login but those written to this file."""
    wandb.teardown()
    for name in ("API_KEY", "IDENTITY_TOKEN_FILE", "BASE_URL", "ENTITY"):
        monkeypatch.delenv(f"WANDB_{name}", raising=False)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    yield tmp_path / "netrc"
    wandb.teardown()


@pytest.fixture
def wandb_server(netrc, monkeypatch):
    """Knows one key and one entity. Has `url`, the `paths` asked for, and the `views` saved.

    It keeps what runs `streamed`, and artifacts' `uploads`. While it `is_down`, it answers 503.
    """
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.url, server.paths, server.views = f"http://127.0.0.1:{server.server_port}", [], []
        server.streamed, server.uploads, server.n_artifacts, server.is_down = [], {}, 0, False
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        monkeypatch.setenv("WANDB_BASE_URL", server.url)
        monkeypatch.delenv("WANDB_MODE")
        yield server
        wandb.teardown()
        server.shutdown()
