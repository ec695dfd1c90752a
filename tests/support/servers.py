"""Real Prometheus and Alertmanager, and a small HTTP server, all on loopback."""

import contextlib
import json
import subprocess
import threading
import urllib.error
import urllib.parse
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.tools import eventually, free_port, require_tool


def get(url):
    """(status, text), with status None if nothing listens."""
    try:
        with urllib.request.urlopen(url, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


@contextlib.contextmanager
def post_server(answer):
    """Yields the URL of a server that replies to a POST with `answer(headers, body)`: (status, JSON)."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            status, reply = answer(self.headers, self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


class _Server:
    def __init__(self, program, folder, config, *flags):
        self.address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.address}"
        path = folder / f"{program}.yml"
        path.write_text(json.dumps(config))  # JSON is YAML.
        listen = f"--web.listen-address={self.address}"
        self._command = [require_tool(program), f"--config.file={path}", listen, *flags]
        self._folder = folder

    def start(self):
        self._process = subprocess.Popen(self._command, cwd=self._folder)
        eventually(lambda: get(f"{self.url}/-/ready")[0] == 200, what=f"{self._command[0]} to start")

    def kill(self):
        self._process.kill()
        self._process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


class Prometheus(_Server):
    def __init__(self, folder, config):
        super().__init__("prometheus", folder, config, f"--storage.tsdb.path={folder / 'prometheus'}")

    def api(self, route, **parameters):
        status, text = get(f"{self.url}/api/v1/{route}?{urllib.parse.urlencode(parameters)}")
        assert status == 200, text
        return json.loads(text)["data"]

    def query(self, expression):
        return self.api("query", query=expression)["result"]


class Alertmanager(_Server):
    """`pages` lists the alerts in each notification that a receiver got."""

    def __init__(self, folder, receiver_url, pages):
        config = {
            "route": {"receiver": "test", "group_by": ["id"], "group_wait": "1s", "group_interval": "1s"},
            "receivers": [{"name": "test", "webhook_configs": [{"url": receiver_url}]}],
        }
        flags = [f"--storage.path={folder / 'alertmanager'}", "--cluster.listen-address="]
        super().__init__("prometheus-alertmanager", folder, config, *flags)
        self.pages = pages

    def firing(self):
        return {alert["labels"]["id"]: alert for alert in json.loads(get(f"{self.url}/api/v2/alerts")[1])}

    def paged(self, alert_id):
        return [page["status"] for page in self.pages if page["labels"]["id"] == alert_id]


@contextlib.contextmanager
def alertmanager_with_receiver(folder):
    pages = []

    def receive(_headers, body):
        pages.extend(json.loads(body)["alerts"])
        return 200, {}

    with post_server(receive) as url, Alertmanager(folder, url, pages) as alertmanager:
        yield alertmanager
