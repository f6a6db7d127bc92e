"""Listen, warm the model up, and serve it with uvicorn until a signal comes."""

import asyncio
import gc
import ipaddress
import logging
import signal
import socket
import sys

import uvicorn

from lveg.errors import InputError
from lveg.serving.app import make_app
from lveg.serving.service import Service

_SECONDS_TO_FINISH = 600  # for the requests that are running when a signal comes
_TURN_SECONDS = 5e-4  # of a thread, so that the slow lane's Python never holds up the quick one for long

_log = logging.getLogger("lveg")


def bound_socket(host: str, port: int) -> socket.socket:
    """Take the port. Until the socket listens, a client's connection is refused."""
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        bound = socket.socket(family, kind, protocol)
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind(address)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot listen on {host}, port {port}: {getattr(error, 'strerror', error)}") from None
    return bound


def serve(service: Service, bound: socket.socket) -> None:
    asyncio.run(service.warm_up())
    gc.freeze()
    sys.setswitchinterval(_TURN_SECONDS)
    config = uvicorn.Config(
        make_app(service), log_level="warning", access_log=False, timeout_graceful_shutdown=_SECONDS_TO_FINISH
    )
    server = uvicorn.Server(config)
    # Uvicorn raises the signal again once it has finished. Until it starts, this handler stands in for its own.
    signal.signal(signal.SIGTERM, lambda *_: setattr(server, "should_exit", True))
    bound.listen(config.backlog)
    host, port, *_ = bound.getsockname()
    if not ipaddress.ip_address(host).is_loopback:
        _log.warning("other machines can reach this server, and it asks nobody for a password")
    _log.info("serving at http://%s:%d/", f"[{host}]" if ":" in host else host, port)
    server.run(sockets=[bound])
    service.close()
