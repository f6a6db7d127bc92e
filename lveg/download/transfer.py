"""Download one file over HTTP. A partial file is kept, so that the next try asks only for the rest."""

import http.client
import logging
import os
import ssl
import time
import urllib.error
import urllib.request
from email.utils import parsedate_to_datetime
from itertools import count
from pathlib import Path
from typing import Any

from lveg.errors import RunError
from lveg.files import naming

_SECONDS_OF_SILENCE = 30
_CHUNK = 1 << 16
_PARTIAL_CONTENT = 206
_NO_SUCH_RANGE = 416
_ASKED_TO_WAIT = (408, 429)
_FIRST_SERVER_ERROR = 500
_LOST_CONNECTION = (ConnectionError, TimeoutError, ssl.SSLEOFError, http.client.BadStatusLine)
_RETRIES = 5
_FIRST_PAUSE = 0.5  # seconds
_LONGEST_PAUSE = 600

_log = logging.getLogger("lveg")


class _PassingError(Exception):
    """This failure may pass, after so many `seconds` if the server has said."""

    def __init__(self, cause: str, seconds: float | None = None) -> None:
        super().__init__(cause)
        self.seconds = seconds


def transfer(url: str, target: Path) -> None:
    """Download `url` to `target`, unless the target exists. The target appears only once it is whole."""
    if target.exists():
        return
    partial = target.with_name(f"{target.name}.partial")
    _receive_patiently(url, partial)
    with open(partial, "rb") as file:
        opening = file.read(_CHUNK).lstrip()[:9].lower()
    if opening.startswith((b"<!doctype", b"<html")):
        partial.unlink()
        raise RunError(f"cannot download {url}: a web page came instead, perhaps from a proxy or a login portal")
    os.replace(partial, target)


def _receive_patiently(url: str, partial: Path) -> None:
    """Try again after a failure that may pass. The pause doubles each time, unless the server names one."""
    for attempt in count():
        try:
            return _receive(url, partial)
        except _PassingError as error:
            seconds = _FIRST_PAUSE * 2**attempt if error.seconds is None else error.seconds
            if attempt == _RETRIES or seconds > _LONGEST_PAUSE:
                asked = f", and asks for a pause of {seconds:,.0f} s" if seconds > _LONGEST_PAUSE else ""
                raise _lost(url, f"{error}{asked}") from None
            _log.warning("%s: %s; trying again in %.0f s", url, error, seconds)
            time.sleep(seconds)


def _receive(url: str, partial: Path) -> None:
    had = partial.stat().st_size if partial.exists() else 0
    reply = _ask(url, had)
    if reply is None:
        reply = _ask(url, 0)
    is_the_rest = reply.status == _PARTIAL_CONTENT
    with reply, naming(partial), open(partial, "ab" if is_the_rest else "wb") as file:
        while chunk := _read(reply):
            file.write(chunk)
            file.flush()
        os.fsync(file.fileno())


def _ask(url: str, start: int) -> Any:
    """Request the bytes from `start` on, and return the reply, which may hold the whole file instead.

    The result is None if the server refuses that range or sends another.
    """
    try:
        request = urllib.request.Request(url, headers={"Range": f"bytes={start}-"} if start else {})
        reply = urllib.request.urlopen(request, timeout=_SECONDS_OF_SILENCE)
    except urllib.error.HTTPError as error:
        if start and error.code == _NO_SUCH_RANGE:
            return None
        cause = f"the server answered {error.code} {error.reason}"
        if error.code in _ASKED_TO_WAIT or error.code >= _FIRST_SERVER_ERROR:
            raise _PassingError(cause, _seconds_in(error.headers.get("Retry-After", ""))) from None
        raise RunError(f"cannot download {url}: {cause}") from None
    except (OSError, http.client.HTTPException, ValueError) as error:
        reason = getattr(error, "reason", error)
        if isinstance(reason, _LOST_CONNECTION) and not isinstance(reason, ConnectionRefusedError):
            raise _PassingError(str(reason)) from None
        raise _lost(url, reason) from None
    is_another_range = not reply.headers.get("Content-Range", "").startswith(f"bytes {start}-")
    if start and reply.status == _PARTIAL_CONTENT and is_another_range:
        reply.close()
        return None
    return reply


def _seconds_in(retry_after: str) -> float | None:
    """Read the header Retry-After, which has a number of seconds or a date."""
    try:
        seconds = (
            int(retry_after)
            if retry_after.isdecimal()
            else parsedate_to_datetime(retry_after).timestamp() - time.time()
        )
    except (ValueError, OverflowError):
        return None
    return min(max(seconds, 0), 1e9)


def _read(reply: Any) -> bytes:
    try:
        chunk = reply.read1(_CHUNK)
    except (OSError, http.client.HTTPException) as error:
        raise _PassingError(str(error)) from None
    missing = getattr(reply, "length", None)
    if missing and not chunk:
        raise _PassingError(f"it ended {missing:,} bytes short")
    return chunk


def _lost(url: str, cause: object) -> RunError:
    return RunError(f"cannot download {url}: {cause}; check the network, and repeat the command to go on")
