"""Makes blocking twins of the SDK's async methods, so that each is written once.

Over the blocking transport no method ever suspends, so a twin runs it to its end without an event loop.
"""

from collections.abc import AsyncGenerator, Callable, Coroutine, Generator
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

_Args = ParamSpec("_Args")
_Answer = TypeVar("_Answer")


class Blocking:
    _logic: object
    """Has the async methods, over the blocking transport."""


def _finish(work: Coroutine[Any, Any, _Answer]) -> _Answer:
    try:
        work.send(None)
    except StopIteration as finished:
        return cast(_Answer, finished.value)
    raise AssertionError("nothing suspends over the blocking transport")


def blocking(
    method: Callable[Concatenate[Any, _Args], Coroutine[Any, Any, _Answer]],
) -> Callable[Concatenate[Blocking, _Args], _Answer]:
    @wraps(method)
    def run(client: Blocking, /, *args: _Args.args, **options: _Args.kwargs) -> _Answer:
        return _finish(method(client._logic, *args, **options))

    return run


def blocking_stream(
    method: Callable[Concatenate[Any, _Args], AsyncGenerator[_Answer, None]],
) -> Callable[Concatenate[Blocking, _Args], Generator[_Answer, None, None]]:
    @wraps(method)
    def run(
        client: Blocking, /, *args: _Args.args, **options: _Args.kwargs
    ) -> Generator[_Answer, None, None]:
        stream = method(client._logic, *args, **options)
        try:
            while True:
                yield _finish(stream.asend(None))
        except StopAsyncIteration:
            return
        finally:
            _finish(stream.aclose())

    return run
