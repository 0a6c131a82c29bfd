"""Web servers, an FTP server and an S3, all on loopback, whose faults a test chooses."""

import gzip
import hashlib
import os
import re
import socket
import socketserver
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler, ThreadingHTTPServer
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
            yield f"http://127.0.0.1:{server.server_address[1]}"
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
def scripted_server():
    """Yields its `url`, the `requests` that came, and `answers` for the test to fill.

    They give for a target its status, headers and body, or a list of such answers to use up.
    """
    web = SimpleNamespace(answers={}, requests=[], head=True)

    class Handler(BaseHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def do_HEAD(self):
            web.requests.append(SimpleNamespace(target=self.path, headers=self.headers))
            answer = web.answers.get(self.path, (404, {}, b""))
            if isinstance(answer, list):
                answer = answer.pop(0) if len(answer) > 1 else answer[0]
            if self.command == "HEAD" and not web.head:
                answer = 403, {}, b""
            status, headers, body = answer
            self.send_response_only(status)
            for name, value in ({"Content-Length": len(body)} | headers).items():
                if value is not None:
                    self.send_header(name, str(value))
            self.end_headers()
            return body

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.handle_error = lambda *_: None
    with _serving(server) as web.url:
        yield web


class _FtpSession(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        self.ftp, self.start = self.server.habits, 0
        self.say("220 ready")
        with socket.create_server(("127.0.0.1", 0)) as self.passive:
            for line in self.rfile:
                verb, _, text = line.decode().rstrip("\r\n").partition(" ")
                if self.ftp.hangs_up:
                    self.ftp.hangs_up = False
                    return
                self.say(self.answer(verb, text))

    def say(self, text):
        self.wfile.write(f"{text}\r\n".encode())

    def answer(self, verb, text):
        path = self.ftp.folder / text.removeprefix("-a ").strip("/")
        is_allowed = path.exists() and path.name not in self.ftp.refused
        if verb in ("MLSD", "LIST", "RETR"):
            with self.passive.accept()[0] as data:
                if verb in self.ftp.unknown:
                    return "500 unknown"
                if not is_allowed or path.is_dir() == (verb == "RETR"):
                    return "550 no"
                self.say("150 sending")
                data.sendall(self.content(verb, path, text.startswith("-a ")))
            return "226 sent"
        if verb in self.ftp.unknown:
            return "500 unknown"
        if verb == "PASV":
            return "227 (127,0,0,1,{},{})".format(*divmod(self.passive.getsockname()[1], 256))
        if verb == "REST":
            self.start = int(text)
        if verb == "PASS":
            return "230 in" if self.ftp.password in (None, text) else f"530 {text} is wrong"
        if verb in ("DELE", "RMD", "MKD", "STOR"):
            return "550 this server is only read"
        if verb == "CWD":
            return "250 there" if is_allowed and path.is_dir() else "550 no"
        if verb in ("SIZE", "MDTM"):
            if not path.is_file():
                return "550 no"
            return f"213 {path.stat().st_size if verb == 'SIZE' else self.stamp(path)}"
        return {"USER": "331 password", "REST": "350 go on"}.get(verb, "200 done")

    def content(self, verb, path, with_hidden):
        if verb == "RETR":
            start, self.start = self.start, 0
            return path.read_bytes()[start:]
        lines = []
        for entry in path.iterdir():
            size, kind = entry.stat().st_size, "dir" if entry.is_dir() else "file"
            if verb == "MLSD":
                lines.append(f"Type={kind};Size={size};Modify={self.stamp(entry)}; {entry.name}")
            elif with_hidden or not entry.name.startswith("."):
                mode = "drwxr-xr-x" if entry.is_dir() else "-rw-r--r--"
                lines.append(f"{mode}   1 ftp  ftp  {size:8} Nov 14  2023 {entry.name}")
        return "".join(f"{line}\r\n" for line in lines).encode()

    def stamp(self, path):
        return time.strftime("%Y%m%d%H%M%S", time.gmtime(path.stat().st_mtime))


@contextmanager
def ftp_server(folder):
    """Yields its `url`, the commands that are `unknown` to it, and the names that are `refused`."""
    server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), _FtpSession)
    server.daemon_threads, server.handle_error = True, lambda *_: None
    ftp = SimpleNamespace(folder=folder, unknown=(), refused=(), password=None, hangs_up=False)
    server.habits = ftp
    with _serving(server) as url:
        ftp.url = url.replace("http", "ftp")
        yield ftp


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
            return Response(fault[1], fault[0], *fault[2:])(environ, start)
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
