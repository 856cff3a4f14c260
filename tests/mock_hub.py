"""A local server that answers as the Hugging Face hub does, for repositories that tests fill."""

import hashlib
import http.server
import json
import re
import threading
from contextlib import contextmanager
from urllib.parse import unquote, urlsplit

from huggingface_hub import constants, hf_api

NAME = "owner/model"
BOT, TITLE = "SFconvertbot", "Adding `safetensors` variant of this model"
_DATE = "2024-01-01T00:00:00.000Z"


def files_in(folder):
    return {x.name: x.read_bytes() for x in folder.iterdir()}


class Hub:
    """The state of the repository NAME. `statuses` makes the "api" or the "files" fail."""

    def __init__(self):
        self.commits, self.histories, self.pulls = {}, {}, []
        self.statuses, self.requests, self.downloads = {}, [], []

    def commit(self, files, revision="main"):
        """Add a commit with these files, on top of the main branch. Return its hash."""
        commit = hashlib.sha1(str(len(self.commits)).encode()).hexdigest()
        self.commits[commit] = files
        self.histories[revision] = [commit, *self.histories.get("main", [])]
        return commit

    def pull_request(self, files, author=BOT, title=TITLE):
        number = len(self.pulls) + 1
        self.commit(self.commits[self.histories["main"][0]] | files, f"refs/pr/{number}")
        self.pulls.append(
            {"num": number, "title": title, "author": {"name": author}, "status": "open"}
            | {"isPullRequest": True, "createdAt": _DATE, "repo": {"name": NAME, "type": "model"}}
        )

    def answer(self, method, path):
        """Return the status, the headers and the body."""
        self.requests.append(path)
        is_api = path.startswith("/api/")
        if status := self.statuses.get("api" if is_api else "files"):
            return status if isinstance(status, tuple) else (status, {}, b"")
        found = re.fullmatch(rf"(?:/api/models)?/{NAME}/(\w+)/?([^/]*)/?(.*)", path)
        if not found:
            return 401, {"X-Error-Code": "RepoNotFound"}, b""
        route, revision, name = map(unquote, found.groups())
        if route == "discussions":
            return _json({"count": len(self.pulls), "start": 0, "discussions": self.pulls})
        history = self.histories.get(revision or "main", [revision])
        if (files := self.commits.get(history[0])) is None:
            return 404, {"X-Error-Code": "RevisionNotFound"}, b""
        if route == "commits":
            return _json(
                [
                    {"id": x, "authors": [], "date": _DATE, "title": "", "message": ""}
                    for x in history
                ]
            )
        if route == "tree":
            return _json([{"type": "file", "path": x, "size": 1, "oid": "0"} for x in files])
        headers = {"X-Repo-Commit": history[0]}
        if name not in files:
            return 404, headers | {"X-Error-Code": "EntryNotFound"}, b""
        self.downloads += [name] * (method == "GET")
        return 200, headers | {"ETag": f'"{hashlib.sha1(files[name]).hexdigest()}"'}, files[name]


def _json(value):
    return 200, {"Content-Type": "application/json"}, json.dumps(value).encode()


@contextmanager
def serving_hub(monkeypatch, folder):
    """Yield an empty Hub that this process uses, with empty caches under `folder`."""
    hub = Hub()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers, body = hub.answer(self.command, urlsplit(self.path).path)
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(body)}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body if self.command == "GET" else b"")

        do_HEAD = do_GET

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        address = f"http://127.0.0.1:{server.server_port}"
        template = constants.HUGGINGFACE_CO_URL_TEMPLATE.replace(constants.ENDPOINT, address)
        monkeypatch.setattr(hf_api.api, "endpoint", address)
        monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
        monkeypatch.setattr(constants, "ENDPOINT", address)
        monkeypatch.setattr(constants, "HF_HUB_CACHE", str(folder / "hub"))
        monkeypatch.setattr(constants, "HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
        monkeypatch.setenv("WORDPATH_CACHE", str(folder / "cache"))
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield hub
        finally:
            server.shutdown()


def go_offline(monkeypatch):
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
