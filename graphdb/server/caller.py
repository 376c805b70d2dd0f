"""Who made a request, and how a route does its work on their behalf."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Header, Request
from fastapi.responses import FileResponse

from graphdb.ingest.sources.files import Upload
from graphdb.public.embedded import EmbeddedDatabase
from graphdb.runtime.errors import ForbiddenError, GraphDBError, NotFoundError
from graphdb.runtime.spelling import Spelling
from graphdb.server.tasks import Origin, Task, Tasks
from graphdb.session.guard import READ_ONLY

T = TypeVar("T")


@dataclass
class Caller:
    """The sender of one HTTP request. Routes do their work through it, so that its role and its session apply."""

    request: Request
    task: str | None
    """The name that the client gave the request, by which to follow or cancel it."""
    origin: Origin

    @property
    def tasks(self) -> Tasks:
        """The server's tasks."""
        tasks: Tasks = self.request.app.state.tasks
        return tasks

    @property
    def db(self) -> EmbeddedDatabase:
        """The database that is served."""
        return self.tasks.db

    def require_write(self) -> None:
        """Raise `ForbiddenError` unless the caller's token may write."""
        if not self.origin.may_write:
            raise ForbiddenError(READ_ONLY)

    def read(self, work: Callable[[Task], T], kind: str = "catalog", writable: bool = False) -> T:
        """Do the work as a task, and return its result.

        It may write only if `writable` is set and the token allows it.
        """
        return self.tasks.do(kind, self.origin.may_write and writable, work, self.task, self.origin)

    def write(self, work: Callable[[Task], T], kind: str = "catalog") -> T:
        """Do the work as a task that may write, and return its result. A token that may only read is refused."""
        self.require_write()
        return self.tasks.do(kind, True, work, self.task, self.origin)

    def upload(self, key: str) -> Upload:
        """Return the upload with this id, or raise `NotFoundError`."""
        if not (found := self.request.app.state.uploads.get(key)):
            raise NotFoundError(f"There is no upload {key!r}; send the file to /v1/uploads first.")
        upload: Upload = found[0]
        return upload

    def in_session(self, session: str, work: Callable[[Task], T]) -> T:
        """Do the work as a task in the named session, and return its result."""
        return self.tasks.do("catalog", self.origin.may_write, work, self.task, replace(self.origin, session=session))

    def download(self, make: Callable[[Path], Path], writes: bool = False) -> FileResponse:
        """Let `make` write a file into a temporary folder, and return a response that sends the file."""
        try:
            folder = Path(tempfile.mkdtemp(dir=self.db.scratch))
        except OSError as error:
            raise GraphDBError(
                f"The server cannot prepare the file ({error.strerror}); free some space there."
            ) from None
        try:
            path = (self.write if writes else self.read)(lambda _: make(folder), "download")
        except BaseException:
            shutil.rmtree(folder)
            raise
        return _Download(path, filename=path.name)


class _Download(FileResponse):
    """A response that removes its file's folder, however it ends.

    A background task would not run after status 416 or a lost client.
    """

    async def __call__(self, *arguments: Any) -> None:
        try:
            await super().__call__(*arguments)
        finally:
            shutil.rmtree(Path(self.path).parent)


async def caller_of(
    request: Request,
    x_graphdb_task: Annotated[
        str | None, Header(description="Any fresh name, by which to follow or cancel this request.")
    ] = None,
    x_graphdb_session: Annotated[str | None, Header(description="From POST /v1/sessions.")] = None,
    x_graphdb_spelling: Annotated[Spelling, Header(description="How messages name options.")] = Spelling.KEYWORD,
) -> Caller:
    """Build the `Caller` from a request's headers and from the role that the gate has found."""
    may_write = request.scope["role"] == "write"
    return Caller(
        request, x_graphdb_task, Origin(may_write, request.scope["holder"], x_graphdb_session, x_graphdb_spelling)
    )


CurrentCaller = Annotated[Caller, Depends(caller_of)]
