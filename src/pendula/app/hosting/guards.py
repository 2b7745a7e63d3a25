"""What holds for every request: nothing from elsewhere, nothing to elsewhere, and uploads of a limited size."""

import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

UPLOAD_MEGABYTES = 200
UPLOAD_BYTES = UPLOAD_MEGABYTES * 10**6
TOO_LARGE = f"The app takes files of up to {UPLOAD_MEGABYTES} MB. Zip this one, or use the command line."
_BEHIND_A_PROXY = "Behind a proxy, start it with --allow-host and the name that visitors type."


def headers_for(page: str) -> dict[str, str]:
    """They let the browser load from the app alone, and run no inline script but those that `page` is born with."""
    digests = (sha256(script.encode()).digest() for script in re.findall(r"<script>(.*?)</script>", page, re.DOTALL))
    inline = " ".join(f"'sha256-{b64encode(digest).decode()}'" for digest in digests)
    # Vega compiles its expressions, and it and Shiny set styles inline.
    policy = (
        f"default-src 'self'; script-src 'self' 'unsafe-eval' {inline}; style-src 'self' 'unsafe-inline'; "
        "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    return {"Content-Security-Policy": policy, "X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin"}


@dataclass(frozen=True)
class Guarded:
    """`is_private` says that the app listens on this machine only. A proxy offers it under `allowed_hosts`."""

    app: ASGIApp
    is_private: bool
    headers: Mapping[str, str]
    allowed_hosts: Sequence[str] = ()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self.headers)
            await send(message)

        refusal = None if scope["type"] == "lifespan" else self._refusal(Headers(scope=scope))
        if refusal is None:
            await self.app(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await refusal(scope, receive, send_with_headers)

    def _refusal(self, headers: Headers) -> PlainTextResponse | None:
        host, allowed = headers.get("host", ""), set(map(_host_name, self.allowed_hosts)) - {""}
        origin = headers.get("origin", f"//{host}").partition("//")[2]
        # Another site's page can open a socket to this port, or point its own name at this machine.
        if origin != host and _host_name(origin) not in allowed:
            return PlainTextResponse(f"The app answers only its own page. {_BEHIND_A_PROXY}", 403)
        if self.is_private and not _is_local(_host_name(host)) and _host_name(host) not in allowed:
            return PlainTextResponse(f"Open the app at the address that `pendula app` printed. {_BEHIND_A_PROXY}", 403)
        if "transfer-encoding" in headers:
            return PlainTextResponse("An upload must state its size.", 411)
        if int(headers.get("content-length", 0)) > UPLOAD_BYTES:
            return PlainTextResponse(TOO_LARGE, 413)
        return None


def _host_name(address: str) -> str:
    """Without scheme, port and path; empty if there is none."""
    try:
        return urlsplit(address if "//" in address else f"//{address}").hostname or ""
    except ValueError:
        return ""


def _is_local(name: str) -> bool:
    try:
        return name == "localhost" or ip_address(name).is_loopback
    except ValueError:
        return False
