"""S3 and its like, through s3fs's client: s3fs's own calls expand patterns and hide failures."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any, BinaryIO

from dascodecs.errors import NotListableError, UnreadableError
from dascodecs.storage import opened
from dascodecs.storage.base import FENCES, Each, ListedFile, Listing, Skip
from dascodecs.storage.listing import Entry, nanoseconds
from dascodecs.storage.ranges import Answer, Server
from dascodecs.storage.remote import Remote
from dascodecs.storage.retries import StatusError, asked_pause, causes, is_transient

_READ_BYTES = 4 << 20
# The object is there after all, or the server has no conditional writes.
_NOT_CREATED = 400, 409, 412, 501


class S3(Server):
    """A prefix in a bucket."""

    def listing(self, skip: Skip | None = None, each: Each = map) -> Listing:
        listing = Listing()
        for item in self._objects():
            key = item["Key"].removeprefix(self._prefix)
            names = key.split("/")
            # Consoles make a folder as an empty object whose key ends with a slash.
            if FENCES in names or (not names[-1] and not item["Size"]):
                continue
            if skip and any(skip("/".join(names[: depth + 1])) for depth in range(len(names))):
                continue
            place = replace(self, below=(*self.below, *names))
            listing.files.append(ListedFile(key, item["Size"], _time_in(item), place))
        listing.files.sort(key=lambda file: file.key)
        return listing

    def _own_files(self) -> Listing:
        return self.listing()

    @property
    def _server(self) -> str:
        client = self.options.get("client_kwargs")
        endpoint = (client if isinstance(client, dict) else self.options).get("endpoint_url", "")
        return f"{endpoint} {super()._server}"

    @property
    def _key(self) -> str:
        return self.url.partition("://")[2].partition("/")[2]

    @property
    def _bucket(self) -> str:
        return self.url.partition("://")[2].partition("/")[0]

    @property
    def _prefix(self) -> str:
        return f"{self._key}/" if self._key else ""

    @property
    def _system(self) -> Any:
        import fsspec

        # Retries in three libraries, one inside the other, would take minutes.
        config = {"retries": {"total_max_attempts": 1}, **(self.options.get("config_kwargs") or {})}
        options = self.options | {"config_kwargs": config, "use_listings_cache": False}
        try:
            system = fsspec.filesystem("s3", **options)
        except (ImportError, TypeError, ValueError) as error:
            raise self._unreachable(error) from None
        system.retries = 1
        return system

    def _call(self, method: str, **arguments: Any) -> Any:
        system = self._system
        # These hold the user's options for encryption and payment.
        extras = system.s3_additional_kwargs, system.req_kw
        call = partial(system.call_s3, method, *extras, Bucket=self._bucket, **arguments)
        return _with_status(call)

    def _request(self, byte_range: str | None) -> Answer:
        from fsspec.asyn import sync

        wanted = {"Range": byte_range} if byte_range else {}
        response = self._call("get_object", Key=self._key, **wanted)
        body = sync(self._system.loop, _download, response["Body"])
        return Answer(body, response.get("ContentRange"), response.get("ETag", ""))

    def _size(self) -> int:
        if not self._key:
            raise FileNotFoundError("a bucket is no object")
        return int(self._call("head_object", Key=self._key)["ContentLength"])

    def _modified_ns(self) -> int | None:
        return _time_in(self._call("head_object", Key=self._key))

    def _may_be_absent(self) -> bool:
        """S3 says 403 of a missing key only to those who may not list."""
        try:
            page = next(self._pages(Prefix=self._key, MaxKeys=1))
        except NotListableError:
            return True
        return self._key not in [entry["Key"] for entry in page.get("Contents", ())]

    def _list(self) -> list[Entry[Remote]]:
        entries = []
        for page in self._pages(Prefix=self._prefix, Delimiter="/"):
            for item in (*page.get("CommonPrefixes", ()), *page.get("Contents", ())):
                is_folder = "Prefix" in item
                key = item["Prefix"][:-1] if is_folder else item["Key"]
                if name := key[len(self._prefix) :]:
                    place: Remote = replace(self, below=(*self.below, name))
                    entries.append(Entry(name, place, is_folder, size=item.get("Size")))
        return entries

    def _objects(self) -> list[dict[str, Any]]:
        """What S3 lists of each object at any depth."""
        pages = self._pages(Prefix=self._prefix)
        return [item for page in pages for item in page.get("Contents", ())]

    def _pages(self, **arguments: Any) -> Iterator[Any]:
        """The pages of a listing. Each is asked for again on its own, if it fails."""
        while True:
            with self.explained("list"):
                page = self._ask("list", partial(self._page, arguments))
            yield page
            if not page.get("IsTruncated"):
                return
            token = page.get("NextContinuationToken")
            if not token or token == arguments.get("ContinuationToken"):
                raise UnreadableError(f"cannot list {self}: the server gives only the first part")
            arguments["ContinuationToken"] = token

    def _page(self, arguments: dict[str, Any]) -> Any:
        try:
            return self._call("list_objects_v2", **arguments)
        except StatusError as error:
            if error.status == 403 and not error.of_login:
                raise NotListableError(f"cannot list {self}: {error}") from error
            raise

    def _store(self, content: BinaryIO, size: int, scratch: Remote) -> None:
        """An upload is atomic. Only one that may replace something has to pass the fence."""
        if not self.fence:
            self._ask("write", lambda: self._upload(content, size))
            return
        if size <= opened.MEMORY_BYTES and self.size("") is None:
            self._check_fence()
            if self._ask("write", lambda: self._create(content)):
                return
        super()._store(content, size, scratch)

    def _create(self, content: BinaryIO) -> bool:
        from botocore.exceptions import ParamValidationError

        content.seek(0)
        try:
            self._call("put_object", Key=self._key, Body=content.read(), IfNoneMatch="*")
        except ParamValidationError:  # this botocore has no conditional writes
            return False
        except StatusError as error:
            if error.status not in _NOT_CREATED or is_transient(error):
                raise
            return False
        return True

    def _upload(self, content: BinaryIO, size: int) -> None:
        content.seek(0)
        if size <= opened.MEMORY_BYTES:
            self._call("put_object", Key=self._key, Body=content.read())
            return
        with tempfile.NamedTemporaryFile() as file:  # s3fs uploads in parts only from a path
            shutil.copyfileobj(content, file)
            file.flush()
            _with_status(partial(self._system.put_file, file.name, self.url))

    def _rename_from(self, draft: Remote, size: int) -> None:
        assert isinstance(draft, S3)
        if size <= opened.MEMORY_BYTES:
            source = {"Bucket": draft._bucket, "Key": draft._key}
            self._call("copy_object", Key=self._key, CopySource=source)
        else:
            _with_status(partial(self._system.cp_file, draft.url, self.url))
        draft._ask("delete", draft._delete)

    def _delete(self) -> None:
        self._call("delete_object", Key=self._key)

    def _prune(self) -> None:
        """A prefix goes with its last object."""

    def _delete_all(self) -> None:
        # One by one: a multiple delete needs a checksum on which S3's makers do not agree.
        for item in self._objects():
            with suppress(FileNotFoundError):
                self._ask("delete", partial(self._call, "delete_object", Key=item["Key"]))
        if self.size("") is not None:
            with suppress(FileNotFoundError):
                self._ask("delete", self._delete)


def _time_in(item: dict[str, Any]) -> int | None:
    """In whole seconds, as a header has it: only some servers' listings say more."""
    time: datetime | None = item.get("LastModified")
    return None if time is None else nanoseconds(time.replace(microsecond=0))


def _with_status(call: Callable[[], Any]) -> Any:
    """Put back the status that s3fs has turned into an errno."""
    try:
        return call()
    except Exception as error:
        said = (getattr(cause, "response", None) for cause in causes(error))
        response = next((r for r in said if isinstance(r, dict) and "Error" in r), None)
        if response is None:
            raise
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
        code, message = (response["Error"].get(name) or "" for name in ("Code", "Message"))
        if status == 404 and code != "NoSuchBucket":
            raise FileNotFoundError(f"404 {message}") from error
        if code == str(status):  # the answer had no body to name a code
            code = ""
        reason = f"{code}: {message}" if code else message
        pause = asked_pause(response.get("ResponseMetadata", {}).get("HTTPHeaders", {}))
        raise StatusError(status, reason, code, pause) from error


async def _download(stream: Any) -> BinaryIO:
    body = opened.spool()
    try:
        while part := await stream.read(_READ_BYTES):
            body.write(part)
    except BaseException:
        body.close()
        raise
    finally:
        stream.close()
    return body
