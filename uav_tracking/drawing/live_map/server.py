"""A small read-only web server for the map, with a thread for each request."""

import contextlib
import errno
import gzip
import http.server
import ipaddress
import json
import re
import socket
import socketserver
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from uav_tracking.drawing.live_map.tiles import Tiles
from uav_tracking.errors import InputError, RunError

MAX_CONNECTIONS, TIMEOUT = 100, 20.0
"""Past so many connections the oldest is dropped, and so is one that stalls for so many seconds."""
DEBIANS_LEAFLET = Path("/usr/share/javascript/leaflet")
_SIOCGIFADDR = 0x8915
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:]+?)\.?)(?::\d+)?")
_TILE = re.compile(r"/tiles/(\d{1,2})/(\d{1,9})/(\d{1,9})")


class MapServer(socketserver.ThreadingTCPServer):
    """Unlike http.server's own, it looks up no name as it starts, which is slow with no network."""

    daemon_threads, allow_reuse_address, request_queue_size = True, sys.platform != "win32", 128

    def __init__(
        self, host: str, port: int, feed: Callable[[], bytes], tiles: Tiles | None
    ) -> None:
        self.feed, self.tiles, self.files = feed, tiles, _files()
        own = socket.gethostname().lower()
        self.names = {"localhost", host.lower(), own, f"{own.partition('.')[0]}.local"}
        self._connections: dict[Any, None] = {}
        self._lock = threading.Lock()
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except (OSError, UnicodeError, TypeError) as error:
            reason = {
                errno.EADDRINUSE: f"port {port} is in use; choose another",
                errno.EACCES: f"port {port} needs privileges; choose one over 1023",
            }.get(getattr(error, "errno", 0), f"{host} is not an address of this computer")
            raise InputError(f"--map: {reason}") from None

    @property
    def is_private(self) -> bool:
        return ipaddress.ip_address(str(self.server_address[0])).is_loopback

    @property
    def urls(self) -> list[str]:
        host, port = map(str, self.server_address[:2])
        hosts = _own_addresses() if ipaddress.ip_address(host).is_unspecified else [host]
        return [f"http://{f'[{each}]' if ':' in each else each}:{port}/" for each in hosts]

    def process_request(self, request: Any, client_address: Any) -> None:
        with self._lock:
            self._connections[request] = None
            if len(self._connections) > MAX_CONNECTIONS:
                del self._connections[oldest := next(iter(self._connections))]
                with contextlib.suppress(OSError):
                    oldest.shutdown(socket.SHUT_RDWR)
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        with self._lock:
            self._connections.pop(request, None)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exc_info()[1], OSError):  # A browser may leave at any moment.
            super().handle_error(request, client_address)


class _Handler(http.server.BaseHTTPRequestHandler):
    server: MapServer
    timeout = TIMEOUT

    def do_GET(self) -> None:
        path, tiles = self.path.partition("?")[0], self.server.tiles
        if not self._is_for_us():
            self._send(403, "text/plain", b"Open the map by this computer's own address.\n")
        elif path == "/tracks.geojson":
            self._send(200, "application/geo+json", self.server.feed())
        elif path == "/tiles.json":
            self._send(200, "application/json", json.dumps(tiles and tiles.description).encode())
        elif path in self.server.files:
            self._send(200, *self.server.files[path])
        elif (
            tiles and (at := _TILE.fullmatch(path)) and (tile := tiles.tile(*map(int, at.groups())))
        ):
            self._send(200, *tile)
        else:
            self._send(404, "text/plain", b"There is only / and /tracks.geojson.\n")

    do_HEAD = do_GET

    def do_POST(self) -> None:
        self._send(405, "text/plain", b"The map is read-only.\n")

    do_PUT = do_PATCH = do_DELETE = do_POST

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal belongs to the run."""

    def _is_for_us(self) -> bool:
        """A foreign site can point a name of its own at this computer, and so read the map."""
        hosts = self.headers.get_all("Host", [])
        if len(hosts) != 1 or not (parts := _HOST.fullmatch(hosts[0].strip().lower())):
            return False
        name = parts[1] or parts[2]
        with contextlib.suppress(ValueError):
            if ipaddress.ip_address(name).is_loopback:
                return True
        return name in {
            *self.server.names,
            self.connection.getsockname()[0].removeprefix("::ffff:"),
        }

    def _send(self, status: int, media_type: str, body: bytes) -> None:
        tiles, is_text = self.server.tiles, not media_type.startswith("image/")
        pictures = "'self' data:" + " http: https:" * bool(tiles and tiles.is_remote)
        headers = {
            "Content-Type": media_type + "; charset=utf-8" * media_type.startswith("text/"),
            "Cache-Control": "no-store" if is_text else "max-age=300",
            "Content-Security-Policy": f"default-src 'self'; img-src {pictures}",
            "X-Content-Type-Options": "nosniff",
            "Allow": "GET, HEAD",
        }
        if is_text and "gzip" in self.headers.get("Accept-Encoding", ""):
            body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
        self.send_response(status)
        for name, value in {**headers, "Content-Length": str(len(body))}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


def _own_addresses() -> list[str]:
    """What to type into a phone. Only Linux is asked for them; elsewhere it is the host's name."""
    found = []
    if sys.platform == "linux":
        import fcntl

        with socket.socket() as probe:
            for _, interface in socket.if_nameindex():
                with contextlib.suppress(OSError):  # It has no address.
                    answer = fcntl.ioctl(probe, _SIOCGIFADDR, interface.encode().ljust(40, b"\0"))
                    found.append(socket.inet_ntoa(answer[20:24]))
    return found or [socket.gethostname()]


def _files() -> dict[str, tuple[str, bytes]]:
    """All that is served from disk, by its path in a URL."""
    try:
        from xstatic.pkg.leaflet import BASE_DIR as LEAFLET
    except ImportError:
        LEAFLET = DEBIANS_LEAFLET
    library = [Path(LEAFLET, f"leaflet{suffix}") for suffix in (".js", ".css")]
    if not all(path.is_file() for path in library):
        raise RunError(
            "--map needs Leaflet: pip install XStatic-Leaflet, or apt install libjs-leaflet"
        )
    paths = [*library, *Path(__file__).with_name("page").iterdir()]
    files = {f"/{p.name}": (_TYPES[p.suffix], p.read_bytes()) for p in paths if p.suffix in _TYPES}
    return files | {"/": files["/index.html"]}
