"""A webhook on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer


class Webhook(HTTPServer):
    """Keeps the JSON that it is posted, unless it is `refusing`: with True, or with a status."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            refusing = self.server.refusing
            (self.server.refused if refusing else self.server.taken).append(body)
            self.server.headers.append(self.headers)
            self.send_response(503 if refusing is True else refusing or 204)
            self.end_headers()
            self.wfile.write(b"no such receiver" if refusing else b"")

        def log_message(self, *_):
            pass

    def __init__(self, case):
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.taken, self.refused, self.headers, self.refusing = [], [], [], False
        self.url = f"http://127.0.0.1:{self.server_port}/plans"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        case.addCleanup(self.server_close)
        case.addCleanup(self.shutdown)
