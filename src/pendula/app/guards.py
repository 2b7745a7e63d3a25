"""What holds for every request: nothing from elsewhere, nothing to elsewhere, and uploads of a limited size."""

import re
from base64 import b64encode
from collections.abc import Mapping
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
    """`is_private` says that the app listens on this machine only."""

    app: ASGIApp
    is_private: bool
    headers: Mapping[str, str]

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
        host = headers.get("host", "")
        # Another site's page can open a socket to this port, or point its own name at this machine.
        if headers.get("origin", f"//{host}").partition("//")[2] != host:
            return PlainTextResponse("The app answers only its own page.", 403)
        if self.is_private and not _is_local(host):
            return PlainTextResponse("Open the app at the address that `pendula app` printed.", 403)
        if "transfer-encoding" in headers:
            return PlainTextResponse("An upload must state its size.", 411)
        if int(headers.get("content-length", 0)) > UPLOAD_BYTES:
            return PlainTextResponse(TOO_LARGE, 413)
        return None


def _is_local(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ip_address(name).is_loopback
    except ValueError:
        return False
