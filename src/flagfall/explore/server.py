"""The explorer's routes. It answers only its own page, on this machine, and serves no file but that page's."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from typing import Any

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from flagfall.errors import EstimationError, FlagfallError
from flagfall.explore import actions, views
from flagfall.explore.loaded import Keeper, Loaded
from flagfall.parallel import Mapper

HOST = "127.0.0.1"
MOST_BYTES = 100_000
FILES = {
    "/": ("index.html", "text/html"),
    "/explore.css": ("explore.css", "text/css"),
    **{
        f"/{name}.js": (f"{name}.js", "text/javascript")
        for name in ("explore", "controls", "results", "dom", "address")
    },
}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
Action = Callable[[Loaded, actions.Asking, Mapper], Any]
Endpoint = Callable[[Request], Awaitable[Response]]


class OwnPageOnly:
    """Refuses a foreign ``Host`` (DNS rebinding) and a foreign ``Origin`` (cross-site request forgery)."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        own = host.partition(":")[0] in (HOST, "localhost") and headers.get("origin") in (None, f"http://{host}")
        await (self.app if own else _refusal("The explorer answers only its own page.", 403))(scope, receive, send)


class Abandoned(Exception):
    """The page has dropped this request for a newer one."""


class Draws:
    """A `Mapper` on threads, since the solver's kernels release the GIL. It stops once `abandoned` is set."""

    def __init__(self, pool: ThreadPoolExecutor) -> None:
        self._pool, self.abandoned = pool, threading.Event()

    def __call__(self, task: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], *, label: str) -> list[Any]:
        def unless_abandoned(item: Any) -> Any:
            if self.abandoned.is_set():
                raise Abandoned
            return task(shared, item)

        return list(self._pool.map(unless_abandoned, items))


def application(keeper: Keeper, pool: ThreadPoolExecutor) -> Starlette:
    async def static(request: Request) -> Response:
        name, kind = FILES[request.url.path]
        return Response(files(__package__).joinpath("page", name).read_bytes(), headers=HEADERS, media_type=kind)

    async def study(request: Request) -> Response:
        return JSONResponse(await asyncio.to_thread(views.study, keeper.now), headers=HEADERS)

    def asked(action: Action) -> Endpoint:
        async def endpoint(request: Request) -> Response:
            if "transfer-encoding" in request.headers or int(request.headers.get("content-length", 0)) > MOST_BYTES:
                return _refusal(f"A request must state its length, of at most {MOST_BYTES:,} bytes.", 413)
            try:
                asking, draws = actions.Asking.model_validate_json(await request.body()), Draws(pool)
                work = asyncio.ensure_future(asyncio.to_thread(action, keeper.now, asking, draws))
                while not (await asyncio.wait([work], timeout=0.05))[0]:
                    if await request.is_disconnected():
                        draws.abandoned.set()
                found = work.result()
            except ValidationError as error:
                fault = error.errors()[0]
                return _refusal(f"{'.'.join(map(str, fault['loc'])) or 'The request'}: {fault['msg']}.", 400)
            except EstimationError as error:
                return _refusal(
                    f"The model finds no equilibrium for this scenario. Try a smaller change. ({error})", 422
                )
            except FlagfallError as error:
                return _refusal(str(error), 400)
            except Abandoned:
                return _refusal("A newer question took its place.", 409)
            if isinstance(found, bytes):
                return Response(found, headers=HEADERS, media_type="application/pdf")
            return JSONResponse(found, headers=HEADERS)

        return endpoint

    served: dict[str, Action] = {
        "answer": actions.answer,
        "range": actions.with_range,
        "year": actions.year,
        "goal": actions.goal,
        "memo": actions.memo,
        "save": lambda loaded, asking, _: actions.save(loaded, asking, keeper.folder),
    }
    routes = [*(Route(path, static) for path in FILES), Route("/api/study", study)]
    routes += [Route(f"/api/{name}", asked(action), methods=["POST"]) for name, action in served.items()]
    return Starlette(routes=routes, middleware=[Middleware(OwnPageOnly)])


def _refusal(text: str, status: int) -> Response:
    return JSONResponse({"error": text}, status, HEADERS)
