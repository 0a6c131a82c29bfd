"""A web server and an S3, both on loopback, whose faults a test chooses."""

import gzip
import hashlib
import os
import re
import threading
from contextlib import contextmanager
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO
from pathlib import Path
from types import SimpleNamespace

import pytest


@contextmanager
def _serving(server):
    thread = threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True)
    thread.start()
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("NO_PROXY", "127.0.0.1")
            patch.setenv("no_proxy", "127.0.0.1")
            yield f"http://127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()
        thread.join()


@contextmanager
def web_server(folder, **habits):
    """Yields its habits, and its `url`. `fault(path)` gives a status, "cut", or None."""
    usual = {"ranges": True, "listing": True, "lengths": True, "head": True, "zipped": False}
    web = SimpleNamespace(**usual | {"absent": 404, "fault": lambda path: None} | habits)

    class Handler(SimpleHTTPRequestHandler):
        def __init__(self, *arguments):
            super().__init__(*arguments, directory=folder)

        def log_message(self, *_):
            pass

        def send_head(self):
            fault, path = web.fault(self.path), Path(self.translate_path(self.path))
            if isinstance(fault, int) or (self.command == "HEAD" and not web.head):
                return self.send_error(fault or 405)
            if not path.is_file():
                listed = path.is_dir() and web.listing
                return super().send_head() if listed else self.send_error(web.absent)
            body = path.read_bytes()
            status, headers = 200, {"ETag": f'"{hashlib.sha256(body).hexdigest()}"'}
            asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            if asked and web.ranges:
                start, size = int(asked[1]), len(body)
                if not (body := body[start : int(asked[2]) + 1]):
                    return self.send_error(416)
                status = 206
                headers["Content-Range"] = f"bytes {start}-{start + len(body) - 1}/{size}"
            if web.zipped:
                body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
            if web.lengths:
                headers["Content-Length"] = len(body)
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            return BytesIO(body[: len(body) // 2] if fault == "cut" else body)

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.handle_error = lambda *_: None  # a client may hang up early
    with _serving(server) as web.url:
        yield web


@contextmanager
def s3_server():
    """Yields its `options`, and `fault(request)`, which may give a status and a body."""
    from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app
    from werkzeug import Request, Response
    from werkzeug.serving import WSGIRequestHandler, make_server

    s3 = SimpleNamespace(fault=lambda request: None, absent=404)
    moto = DomainDispatcherApplication(create_backend_app)

    def front(environ, start):
        request = Request(environ)
        if fault := s3.fault(request):
            request.get_data()
            return Response(fault[1], fault[0])(environ, start)
        response = Response.from_app(moto, environ, buffered=True)
        if response.status_code == 404 and s3.absent == 403:
            response = Response(DENIED[1], 403)
        return response(environ, start)

    class Handler(WSGIRequestHandler):
        def log(self, *_):
            pass

    with pytest.MonkeyPatch.context() as patch:
        # No real account's settings may be read, or looked for.
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        patch.delenv("AWS_PROFILE", raising=False)
        server = make_server("127.0.0.1", 0, front, threaded=True, request_handler=Handler)
        with _serving(server) as url:
            s3.options = {"endpoint_url": url, "key": "test", "secret": "test"}
            yield s3


def refusal(status, code):
    return status, f"<Error><Code>{code}</Code><Message>No.</Message></Error>"


DENIED = refusal(403, "AccessDenied")
