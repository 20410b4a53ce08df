"""The local server: who may ask, and the routes."""

import json
import secrets
import socket
from collections.abc import Callable, Mapping
from importlib import resources
from pathlib import PurePath

import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from structtest.core.result import Result
from structtest.explore.session import Message, RefusedSelection, Session, StaleMove

Documents = Mapping[str, Callable[[Result], bytes]]  # the downloads, by file name

_PAGE = ("index.html", "style.css", "picture.js", "controls.js")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".csv": "text/csv"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
_POLICY = {"Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'"}


def make_app(session: Session, documents: Documents, token: str, port: int) -> Starlette:
    """Return the web application for one session.

    GET serves the page's files, the scene and the `documents`. POST serves the session's actions.
    Every request must carry `token`, and must be addressed to `port` on this machine.
    """
    hosts = (f"127.0.0.1:{port}", f"localhost:{port}")
    most_bytes = 4096 + 12 * len(session.scene["labels"])  # room to list every node
    actions = {"state": session.state, "preview": session.preview, "move": session.move}

    def admit(request: Request) -> None:
        """Refuse a request that another site sent, or that lacks the token."""
        host = request.headers.get("host")
        origin = request.headers.get("origin")
        if host not in hosts or origin not in (None, f"http://{host}"):
            raise HTTPException(403, "this server answers its own page only")
        offered = request.query_params.get("token", "")
        if not secrets.compare_digest(offered.encode(), token.encode()):
            raise HTTPException(403, "open the address, token and all, that the command printed")

    async def get(request: Request) -> Response:
        admit(request)
        name = request.path_params["name"] or "index.html"
        media_type = _TYPES.get(PurePath(name).suffix)
        if name == "scene":
            return JSONResponse(session.scene, headers=_HEADERS)
        if name in documents:
            content = documents[name](session.result)
            return Response(content, headers=_HEADERS, media_type=media_type)
        if name not in _PAGE:
            raise HTTPException(404, "no such page")

        text = resources.files("structtest.explore").joinpath("page", name).read_text("utf-8")
        text = text.replace("{{token}}", token)
        return Response(text, headers=_HEADERS | _POLICY, media_type=media_type)

    async def post(request: Request) -> Response:
        admit(request)
        action = actions.get(request.path_params["name"])
        if action is None:
            raise HTTPException(404, "no such action")
        message = await _read(request, most_bytes)
        # Nothing is awaited from here on, so two tabs' moves cannot interleave.
        return JSONResponse(action(message), headers=_HEADERS)

    routes = [Route("/{name:path}", get), Route("/{name:path}", post, methods=["POST"])]
    handlers = dict.fromkeys((HTTPException, ValueError, OSError), _refuse)
    return Starlette(routes=routes, exception_handlers=handlers)


async def _read(request: Request, most_bytes: int) -> Message:
    """Return a request's JSON object, and stop reading as soon as it is too long."""
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > most_bytes:
            raise HTTPException(413, f"the request is over the limit of {most_bytes:,} bytes")
    try:
        return dict(json.loads(body))
    except (ValueError, TypeError, RecursionError):
        raise HTTPException(400, "the request is not a JSON object") from None


async def _refuse(request: Request, error: Exception) -> Response:
    """Return an error as JSON that the page can show."""
    if isinstance(error, HTTPException):
        status = error.status_code
        reason = error.detail
    elif isinstance(error, OSError):
        status = 500
        reason = f"{error.filename or 'a file'} could not be written ({error.strerror})"
    else:
        status = 409 if isinstance(error, StaleMove) else 422
        reason = str(error)

    answer: Message = {"error": reason}
    if isinstance(error, RefusedSelection):
        answer["culprits"] = error.nodes
    return JSONResponse(answer, status, _HEADERS)


def listen(port: int) -> socket.socket:
    """Return a socket that only this machine can reach. Port 0 takes any free one."""
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise ValueError(f"cannot listen on port {port}: {error.strerror}") from None


def serve(
    listener: socket.socket, session: Session, documents: Documents, announce: Callable[[str], None]
) -> None:
    """Serve the session until interrupted. `announce` is given the address, with a new token."""
    token = secrets.token_urlsafe(24)
    port = listener.getsockname()[1]
    app = make_app(session, documents, token, port)
    config = uvicorn.Config(app, log_level="warning", ws="none", date_header=False)
    announce(f"http://127.0.0.1:{port}/?token={token}")
    uvicorn.Server(config).run([listener])
