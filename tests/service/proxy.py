"""An HTTP proxy on loopback that fails as networks and object stores do."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

#: The request is passed on, and the connection is closed in place of its answer.
LOSE = "lose"


@contextmanager
def proxy(url, fate):
    """Yields its URL. `fate(method, path)` may sleep, and gives None, `LOSE` or a status."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def forward(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if isinstance(chosen := fate(self.command, self.path), int):
                answer = httpx.Response(chosen, headers={"Content-Length": "0"})
            else:
                headers = {k: v for k, v in self.headers.items() if k.lower() != "expect"}
                answer = http.request(self.command, url + self.path, content=body, headers=headers)
            if chosen == LOSE:
                self.close_connection = True
                return
            self.send_response_only(answer.status_code)
            for name, value in answer.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(answer.content)

        do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = forward

        def log_message(self, *_):
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 64

    limits = httpx.Limits(max_keepalive_connections=0)
    with (
        httpx.Client(trust_env=False, timeout=120, limits=limits) as http,
        Server(("127.0.0.1", 0), Handler) as server,
    ):
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
