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
        if credentials.decode() != f"api:{KEY}":
            status, answer = 401, {"errors": [{"message": "user is not logged in"}]}
        elif self.path == "/graphql":
            status, answer = _graphql(json.loads(body), self.server.views)
        else:
            status, answer = 200, {}
        content = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


def _graphql(request, views):
    given = request.get("variables") or {}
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
        artifact = {"id": "1", "state": "COMMITTED", "artifactSequence": {}}
        return 200, {"data": {"createArtifact": {"artifact": artifact}}}
    if "upsertView" in request["query"]:
        if given["entityName"] != ENTITY:
            return 404, {"errors": [{"message": f"entity {given['entityName']} not found"}]}
        views.append(given)
        return 200, {"data": {"upsertView": {"view": {"id": "1", "name": given["name"]}}}}
    viewer = {"id": "1", "entity": ENTITY, "username": ENTITY, "teams": {"edges": []}}
    return 200, {"data": {"viewer": viewer, "project": None}}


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
    """Knows one key and one entity. Has `url`, the `paths` asked for, and the `views` saved."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.url, server.paths, server.views = f"http://127.0.0.1:{server.server_port}", [], []
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        monkeypatch.setenv("WANDB_BASE_URL", server.url)
        monkeypatch.delenv("WANDB_MODE")
        yield server
        wandb.teardown()
        server.shutdown()
