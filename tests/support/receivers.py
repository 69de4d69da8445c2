"""Stand-ins on loopback for those that are sent alerts."""

import email
import email.policy
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import StreamRequestHandler, ThreadingTCPServer


class _Http(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        status = 400 if self.server.dislikes and self.server.dislikes in body else self.server.status
        self.server.requests.append((status, self.headers, body))
        self.send_response(status)
        self.send_header("Content-Length", "2")
        self.end_headers()
        self.wfile.write(b"ok")

    def log_message(self, *_):
        pass


class _Smtp(StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            verb = line[:4].upper()
            if verb == b"DATA":
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.mails.append(email.message_from_bytes(text, policy=email.policy.default))
            self.wfile.write(b"%d done\r\n" % (self.server.status if verb == b"RCPT" else 250))


@contextmanager
def _serving(server):
    with server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def http_receiver(certificate=None):
    """It answers with its `status`, or 400 to a body that holds what it `dislikes`, and keeps its `requests`."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Http)
    server.status, server.dislikes, server.requests = 200, None, []
    if certificate:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(*certificate)
        # Each handshake is left to its own thread: a client that stops halfway would otherwise block the shutdown.
        server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
    return _serving(server)


def mail_receiver():
    """It answers a recipient with its `status`, and keeps its `mails`."""
    server = ThreadingTCPServer(("127.0.0.1", 0), _Smtp)
    server.status, server.mails, server.daemon_threads = 250, [], True
    return _serving(server)
