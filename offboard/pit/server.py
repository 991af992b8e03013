"""The pit page's web server. It listens on loopback, and obeys only its own page."""

import sys
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import msgspec

from dualguard.errors import InputError
from dualguard.obstacle import CONE_RADIUS_M
from dualguard.wire.messages import Arm, Command, Demand, Pace, PutBack, Renew, SpeedCap, Stop
from offboard.live import edits
from offboard.live.remote_car import RemoteCar
from offboard.live.updater import TableUpdater
from offboard.pit import views
from offboard.pit.lap_board import LapBoard

LEASE_S = 1.0  # The car stops this long after the page that armed it was last heard.

_PAGE = Path(__file__).parent / "page"
_KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_FILES = {f"/{file.name}": file for file in _PAGE.iterdir() if file.suffix in _KINDS}
_FILES["/"] = _PAGE / "index.html"
_COMMANDS: dict[str, list[Command]] = {
    "/arm": [Arm(LEASE_S)],
    "/drive": [Demand(0.0, 0.0), Arm(LEASE_S, follow=True)],
    "/renew": [Renew()],
    "/stop": [Stop()],
    "/put-back": [PutBack()],
}
_COMMANDS_IN_THE_BODY: dict[str, type[Command]] = {
    "/demand": Demand,
    "/cap": SpeedCap,
    "/pace": Pace,
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_LARGEST_BODY_BYTES = 4096


class _Cone(msgspec.Struct, frozen=True):
    name: str = ""
    x: float = 0.0
    y: float = 0.0


class PitServer(ThreadingHTTPServer):
    def __init__(self, port: int, car: RemoteCar, updater: TableUpdater) -> None:
        self.car, self.updater, self.laps = car, updater, LapBoard(car)
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(
                f"Cannot serve the page on port {port}: {error.strerror}. Choose another --port."
            ) from error

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.server_port}/"

    def service_actions(self) -> None:
        """Twice a second, so that laps count while no page is open."""
        self.laps.best()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exc_info()[1], ConnectionError):  # A page may close at any moment.
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: PitServer
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        address, updater = urlsplit(self.path), self.server.updater
        if not self._is_local():
            self.send_error(HTTPStatus.FORBIDDEN)
        elif file := _FILES.get(address.path):
            self._answer(file.read_bytes(), f"{_KINDS[file.suffix]}; charset=utf-8")
        elif address.path == "/state":
            self._answer(
                msgspec.json.encode(views.state(self.server.car, updater, self.server.laps))
            )
        elif address.path == "/scene" and updater.run:
            self._answer(msgspec.json.encode(views.scene(updater.run)))
        elif address.path == "/unsafe" and updater.run:
            try:
                query = dict(parse_qsl(address.query))
                query.pop("table", None)  # It is there only to change the address.
                window = {name: float(number) for name, number in query.items()}
                self._answer(views.unsafe_png(updater.run.brt, **window), "image/png")
            except (TypeError, ValueError):
                self.send_error(HTTPStatus.BAD_REQUEST)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        # A browser sets Origin on every POST to the page that sent it, and no page can forge that.
        if not (self._is_local() and self.headers["Origin"] == f"http://{self.headers['Host']}"):
            self.send_error(HTTPStatus.FORBIDDEN)
            return
        try:
            length = int(self.headers.get("Content-Length", 0))
            if not 0 <= length <= _LARGEST_BODY_BYTES:
                raise ValueError("too long")
            self._obey(self.rfile.read(length) or b"{}")
            problem = ""
        except InputError as error:
            problem = str(error)
        except (LookupError, ValueError, msgspec.DecodeError):
            self.send_error(HTTPStatus.BAD_REQUEST)
            return
        self._answer(msgspec.json.encode({"problem": problem}))

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, because the page makes dozens of requests a second."""

    def _obey(self, body: bytes) -> None:
        if kind := _COMMANDS_IN_THE_BODY.get(self.path):
            self.server.car.send(msgspec.json.decode(body, type=kind))
        elif self.path in _COMMANDS:
            for command in _COMMANDS[self.path]:
                self.server.car.send(command)
        else:
            self._edit(msgspec.json.decode(body, type=_Cone))

    def _edit(self, cone: _Cone) -> None:
        changes = {
            "/add": partial(edits.add, name=None, x=cone.x, y=cone.y, radius_m=CONE_RADIUS_M),
            "/move": partial(edits.move, name=cone.name, x=cone.x, y=cone.y),
            "/remove": partial(edits.remove, name=cone.name),
        }
        self.server.updater.edit(changes[self.path])

    def _is_local(self) -> bool:
        """This guards against DNS rebinding. Any port is allowed, since a tunnel may change it."""
        return self.headers.get("Host", "").partition(":")[0] in ("127.0.0.1", "localhost")

    def _answer(self, body: bytes, kind: str = "application/json") -> None:
        self.send_response(HTTPStatus.OK)
        for name, value in {**_HEADERS, "Content-Type": kind, "Content-Length": len(body)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)
