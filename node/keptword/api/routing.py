"""The route table's form, and the matching of a request against it. The OpenAPI document comes from the same table."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import partial
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, is_typeddict
from urllib.parse import unquote, unquote_to_bytes

from keptword.api.parameters import Parameter, choice, integer
from keptword.api.problems import Problem, bad_parameter, quoted
from keptword.errors import Refusal

_Handler = TypeVar("_Handler", bound=Callable[..., Any])

MIN_HEIGHT = integer(
    "min_height", "Answer only once this node has that block, so that a client can read its own write."
)
ESCAPED = choice(
    "escaped",
    "Says that the path's variables are percent-encoded twice, which keeps a slash safe from a proxy that decodes it.",
    ["twice"],
)
_MOST_SEGMENTS = 70
_ORIGIN_OF_TARGET = re.compile(r"https?://[^/?]*", re.IGNORECASE)


@dataclass(eq=False)
class Route:
    """The handler takes a `Call` and then its parameters by name.

    Its docstring is the route's description, and its return type, from `keptword.answers`, is the route's answer.
    """

    method: str
    path: str
    tag: str
    handler: Callable[..., Any]
    parameters: Sequence[Parameter]
    answer: Any = None
    """The type of the answer. Give it only for a handler that builds its own response."""
    media_type: str = "application/json"
    accepted: Any = None
    """The answer with status 202."""
    stream: Any = None
    """The data of each message under `Accept: text/event-stream`."""
    bodies: Mapping[str, Any] = field(default_factory=dict)
    """The type of what may be posted, by media type."""
    errors: Sequence[int] = ()
    """Statuses beyond those that any route may give."""
    is_quick: bool = False
    """Whether it is cheap enough, or urgent enough, to start without waiting for a slice of the loop."""
    is_kept: bool = False
    """Whether its answer is kept until the next block. It must then depend on no clock, mempool or peer."""

    def __post_init__(self) -> None:
        by_name = {parameter.name: parameter for parameter in self.parameters}
        self.answer = self.answer or _answer_of(self.handler)
        self.is_async = inspect.iscoroutinefunction(self.handler)
        self.is_versioned = self.path.startswith("/v1/")
        self.in_path = [by_name.pop(name) for name in re.findall(r"\{(\w+)\}", self.path)]
        self.defaults = {name: parameter.default for name, parameter in by_name.items()}
        self.required = [name for name, parameter in by_name.items() if parameter.required]
        self.in_query = {**by_name, MIN_HEIGHT.name: MIN_HEIGHT} if self.is_versioned else by_name
        if self.is_versioned and any("maxLength" in parameter.schema for parameter in self.in_path):
            self.in_query[ESCAPED.name] = ESCAPED

    def arguments(self, segments: Sequence[str], query: str) -> dict[str, Any]:
        arguments = self.defaults.copy()
        # Links to a page gather tracking parameters, and monitors add their own to defeat caches.
        if query and self.is_versioned:
            arguments.update(self._query_arguments(query))
            if arguments.pop(ESCAPED.name, None):
                segments = [*map(_unescape, segments)]
        for parameter, segment in zip(self.in_path, segments, strict=True):
            arguments[parameter.name] = parameter.parse(_unescape(segment))
        for name in self.required:
            if arguments[name] is None:
                raise bad_parameter(name, "is missing from the query")
        return arguments

    def _query_arguments(self, query: str) -> dict[str, Any]:
        given = {}
        for pair in filter(None, query.replace("+", " ").split("&")):
            name, _, value = pair.partition("=")
            name = _unescape(name)
            parameter = self.in_query.get(name)
            if parameter is None:
                detail = (
                    f"{quoted(name)} is not a parameter of this route, which takes {', '.join(self.in_query)}"
                )
                near = partial(get_close_matches, name[:40].lower(), self.in_query, n=1)
                raise Problem("unknown_parameter", detail, name[:80], near)
            if name in given:
                raise bad_parameter(name, "is given twice")
            given[name] = parameter.parse(_unescape(value))
        return given


class Routes(list[Route]):
    """The routes of one topic, gathered by decorators."""

    def __init__(self, tag: str) -> None:
        self.tag = tag

    def get(self, path: str, *parameters: Parameter, **details: Any) -> Callable[[_Handler], _Handler]:
        return self._add("GET", path, parameters, details)

    def post(self, path: str, *parameters: Parameter, **details: Any) -> Callable[[_Handler], _Handler]:
        return self._add("POST", path, parameters, details)

    def _add(
        self, method: str, path: str, parameters: Sequence[Parameter], details: dict[str, Any]
    ) -> Callable[[_Handler], _Handler]:
        def add(handler: _Handler) -> _Handler:
            self.append(Route(method, path, self.tag, handler, parameters, **details))
            return handler

        return add


@dataclass(slots=True)
class _Branch:
    named: dict[str, "_Branch"] = field(default_factory=dict)
    variable: "_Branch | None" = None
    methods: dict[str, Route] = field(default_factory=dict)


class Router:
    """Splits a path before unescaping it, so that a name may hold a slash or a percent sign."""

    def __init__(self, routes: Iterable[Route]) -> None:
        self._root = _Branch()
        self._paths: dict[str, None] = {}
        for route in routes:
            branch = self._root
            for segment in route.path.split("/"):
                if segment.startswith("{"):
                    branch.variable = branch.variable or _Branch()
                    branch = branch.variable
                else:
                    branch = branch.named.setdefault(segment, _Branch())
            branch.methods[route.method] = route
            self._paths[route.path] = None

    def find(self, target: str) -> tuple[Mapping[str, Route], list[str], str]:
        """The routes at `target` by method, the path's variable segments and the query, both still escaped."""
        if not target.startswith("/"):
            target = _ORIGIN_OF_TARGET.sub("", target, count=1) or "/"
        path, _, query = target.partition("?")
        branch = self._root
        segments = []
        for segment in path.split("/"):
            if segment in branch.named:
                branch = branch.named[segment]
            elif branch.variable is not None:
                branch = branch.variable
                segments.append(segment)
            else:
                raise self._unknown(path)
        if not branch.methods:
            raise self._unknown(path)
        return branch.methods, segments, query

    def find_rejoined(
        self, target: str, is_account: Callable[[str], bool]
    ) -> tuple[Mapping[str, Route], list[str], str] | None:
        """As `find`, for a target in which a proxy has turned the %2F of an account's name back into slashes."""
        path, _, query = target.partition("?")
        segments = path.split("/", _MOST_SEGMENTS)
        branch, start = self._root, 0
        while start < len(segments) and segments[start] in branch.named:
            branch, start = branch.named[segments[start]], start + 1
        if branch.variable is None:
            return None
        for ending, end in ((branch.variable.named.get(segments[-1]), -1), (branch.variable, None)):
            name = "%2F".join(segments[start:end])
            routes = ending.methods if ending else {}
            takes_account = any(route.in_path[0].name == "account" for route in routes.values())
            if takes_account and is_account(unquote(name)):
                return routes, [name], query
        return None

    def _unknown(self, path: str) -> Problem:
        detail = (
            f"there is no route {quoted(path)} (/openapi.json lists them; a slash in a name is written %2F)"
        )
        near = partial(get_close_matches, path[:60], self._paths, n=1, cutoff=0.75)
        return Problem("unknown_route", detail, suggest=near)


def _answer_of(handler: Callable[..., Any]) -> Any:
    returned = handler.__annotations__["return"]
    # A handler that can also stream returns `Answer | web.StreamResponse`.
    answer = get_args(returned)[0] if isinstance(returned, UnionType) else returned
    if not is_typeddict(answer) and get_origin(answer) is not dict:
        raise TypeError(
            f"{handler.__name__} must return a type of keptword.answers, or its route give answer="
        )
    return answer


def _unescape(text: str) -> str:
    if text.isascii() and "%" not in text:
        return text
    try:
        return unquote_to_bytes(text.encode(errors="surrogateescape")).decode()
    except UnicodeError:
        raise Refusal("bad_request", f"{quoted(text)} is not percent-encoded UTF-8") from None
