"""This is the server's HTTP side: its routes, its limits on a request, and its errors."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel, ValidationError
from pydantic.json_schema import models_json_schema
from starlette.requests import ClientDisconnect

from lveg.errors import InputError
from lveg.formats.json_lines import json_line
from lveg.limits import MAX_SERVED_BYTES, MAX_SERVED_REQUESTS, MAX_SERVED_TREEBANK
from lveg.serving.requests import CorrectionRequest, MendRequest, ParseRequest, TagRequest, TreebankRequest
from lveg.serving.service import BusyError, Service, TooLargeError
from lveg.version import VERSION

_PAGE = Path(__file__).with_name("page")
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_SECONDS_FOR_A_BODY = 60
_FAILURES = {
    400: "The body is not JSON, or the model cannot do what it asks",
    408: "The body took too long to arrive",
    413: "The request is past a limit",
    422: "A field is missing, unknown or out of range",
    503: "Too many requests are waiting",
}
_ERROR = {"application/json": {"schema": {"type": "object", "properties": {"error": {"type": "string"}}}}}
_SCHEMAS = "#/components/schemas/{model}"


def make_app(service: Service) -> FastAPI:
    """The interactive views of the OpenAPI document are off, because they load their scripts from the network."""
    app = FastAPI(title="lveg", version=VERSION, docs_url=None, redoc_url=None)
    door = _Door()
    of_a_treebank = 2 * MAX_SERVED_TREEBANK  # in base 64, and with its corrections
    posts: dict[str, tuple[type[BaseModel], Callable[[Any], Awaitable[Any]], int, str]] = {
        "/parse": (
            ParseRequest,
            service.parse,
            MAX_SERVED_BYTES,
            "Parse sentences, as `lveg parse --format json` does",
        ),
        "/tag": (TagRequest, service.tag, MAX_SERVED_BYTES, "Tag sentences, as `lveg tag --format json` does"),
        "/correct": (CorrectionRequest, service.correct, MAX_SERVED_BYTES, "Parse a sentence under corrections"),
        "/check": (TreebankRequest, service.check, of_a_treebank, "List a treebank's likely errors"),
        "/mend": (MendRequest, service.mend, of_a_treebank, "Return a treebank with some trees replaced"),
    }
    failures: dict[int | str, Any] = {
        code: {"description": text, "content": _ERROR} for code, text in _FAILURES.items()
    }
    for path, (kind, answer, limit, summary) in posts.items():
        schema = {"$ref": _SCHEMAS.format(model=kind.__name__)}
        body = {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}
        endpoint = door.endpoint(kind, answer, limit)
        app.post(path, operation_id=path[1:], summary=summary, responses=failures, openapi_extra=body)(endpoint)

    @app.get("/health", summary="Say that the model is loaded and warm")
    async def health() -> Response:
        return _json({"status": "ok"})

    @app.get("/model", summary="Give the model's task, tags and phrase labels")
    async def model() -> Response:
        return _json(service.description())

    for file in _PAGE.iterdir():
        if file.suffix in _MEDIA_TYPES:
            app.get("/" if file.suffix == ".html" else f"/{file.name}", include_in_schema=False)(_sender_of(file))

    _, schemas = models_json_schema([(kind, "validation") for kind, *_ in posts.values()], ref_template=_SCHEMAS)
    document = get_openapi(title=app.title, version=app.version, routes=app.routes)
    app.openapi = lambda: document | {"components": {"schemas": schemas["$defs"]}}  # type: ignore[method-assign]
    return app


class _Door:
    """The door reads each body itself, so that a large one is refused before it is in memory."""

    def __init__(self) -> None:
        self._requests = 0  # that are being read or answered

    def endpoint(
        self, kind: type[BaseModel], answer: Callable[[Any], Awaitable[Any]], limit: int
    ) -> Callable[[Request], Awaitable[Response]]:
        async def respond(request: Request) -> Response:
            self._requests += 1
            try:
                if self._requests > MAX_SERVED_REQUESTS:
                    raise BusyError
                found = await answer(kind.model_validate_json(await _body_of(request, limit)))
                return Response(found, media_type="application/octet-stream") if type(found) is bytes else _json(found)
            except ValidationError as error:
                return _invalid(error)
            except InputError as error:
                return _json({"error": str(error)}, 413 if isinstance(error, TooLargeError) else 400)
            except BusyError:
                return _json({"error": "too many requests are waiting: try again"}, 503, {"Retry-After": "1"})
            except (TimeoutError, ClientDisconnect):
                return _json({"error": f"the body did not arrive within {_SECONDS_FOR_A_BODY} seconds"}, 408)
            finally:
                self._requests -= 1

        return respond


async def _body_of(request: Request, limit: int) -> bytes:
    too_large = TooLargeError(f"the body is larger than the limit of {limit:,} bytes")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    async with asyncio.timeout(_SECONDS_FOR_A_BODY):
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                raise too_large
    return bytes(body)


def _invalid(error: ValidationError) -> Response:
    first = error.errors(include_input=False)[0]
    place = ".".join(str(part)[:40] for part in first["loc"]) or "the body"
    return _json({"error": f"{place}: {first['msg']}"}, 400 if first["type"] == "json_invalid" else 422)


def _json(record: dict[str, Any], status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(json_line(record), status, headers, media_type="application/json")


def _sender_of(file: Path) -> Callable[[], Awaitable[Response]]:
    content = file.read_bytes()

    async def send() -> Response:
        return Response(content, headers=_PAGE_HEADERS, media_type=_MEDIA_TYPES[file.suffix])

    return send
