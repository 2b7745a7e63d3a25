"""Listening on a port, and serving the app there."""

import errno
import gc
import socket
from collections.abc import Callable, Sequence
from ipaddress import ip_address

import uvicorn

from pendula.app.display.wording import as_control
from pendula.errors import InputError, worded


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None)
        if number == errno.EADDRINUSE:
            raise InputError(
                f"Port {port} is taken, perhaps by the app itself. Choose another with --port, or --port 0 for any."
            ) from None
        if number == errno.EACCES:
            raise InputError(
                f"You may not listen on port {port}. Choose another --port above 1024, or 0 for any."
            ) from None
        raise InputError(f"The app cannot listen on '{host}'. Give --host an address of this machine.") from None


def is_private(listener: socket.socket) -> bool:
    return ip_address(listener.getsockname()[0]).is_loopback


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = socket.gethostname() if ip_address(host).is_unspecified else f"[{host}]" if ":" in host else host
    return f"http://{host}:{port}/"


def serve(listener: socket.socket, on_ready: Callable[[], object], allowed_hosts: Sequence[str] = ()) -> None:
    """Until the process is interrupted."""
    from pendula.app.frame import build  # takes seconds, so a taken port is reported before it

    config = uvicorn.Config(
        build(is_private(listener), allowed_hosts),
        log_level="warning",
        # A tab in the background, or a server busy compiling, must not cost a visitor the session.
        ws_ping_timeout=120,
        timeout_graceful_shutdown=3,
    )
    gc.freeze()  # or a slider stalls whenever the collector walks through all the libraries
    on_ready()
    with worded(as_control):
        uvicorn.Server(config).run([listener])
