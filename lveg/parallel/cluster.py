"""Start a local Ray that talks to loopback only, or join a cluster, and leave things as they were found."""

import logging
import os
import secrets
import signal
import site
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from lveg.errors import InputError
from lveg.files import cache_folder
from lveg.parallel.process import ONE_THREAD
from lveg.parallel.resources import usable_memory
from lveg.parallel.scratch import scratch_folder
from lveg.parallel.sweeper import end_processes, swept_if_killed

_CONNECT_SECONDS = 30
_LARGEST_INLINE = 2**20  # bytes: up to here, an argument travels faster within its call than through the object store
_SET_BY_RAY = ("RAY_", "PYTHONBREAKPOINT")  # the starts of names in the environment
_QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
_ALWAYS = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # on any system, this keeps Ray from seeking an outside address


@cache
def _token() -> str:
    """Return the user's own token, or a new one. Ray reads it once in a process, so every start must use the same."""
    try:
        return Path(os.path.expanduser("~/.ray/auth_token")).read_text()
    except OSError:
        return secrets.token_hex(32)


def offline_environment(home: Path) -> dict[str, str]:
    """Return the variables under which Ray's processes contact only loopback, with `home` as their scratch home.

    Even with usage statistics off, Ray asks cloud metadata addresses where it is running, unless it finds a cluster
    configuration in the home folder.
    """
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    (home / ".ray").mkdir(mode=0o700, exist_ok=True)
    token_file = home / ".ray" / "auth_token"
    token_file.touch(mode=0o600)
    token_file.write_text(_token())
    return {
        **_ALWAYS,
        **_LOOPBACK,
        **ONE_THREAD,
        "HOME": str(home),
        "USERPROFILE": str(home),  # as Windows has it
        "LVEG_CACHE": str(cache_folder()),  # these two would otherwise move with the home
        "PYTHONUSERBASE": os.environ.get("PYTHONUSERBASE") or site.getuserbase(),
        "RAY_max_direct_call_object_size": str(_LARGEST_INLINE),
        "RAY_task_events_report_interval_ms": "0",  # with no dashboard, nobody reads these or the metrics
        "RAY_enable_metrics_collection": "0",
        "RAY_ENABLE_MAC_LARGE_OBJECT_STORE": "1",  # these two let the store be as large as an encoder needs
        "RAY_OBJECT_STORE_ALLOW_SLOW_STORAGE": "1",
        "RAY_worker_niceness": "0",  # by default, any other busy program would starve the workers
        "SPT_NOENV": "1",  # or a process that sets its title overwrites its environment, by which it is swept
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9",
    }


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextmanager
def _as_it_was_afterwards() -> Iterator[None]:
    """Undo the changes that Ray makes to this process as it is imported and started."""
    hook = sys.excepthook
    before = {name: value for name, value in os.environ.items() if name.startswith(_SET_BY_RAY)}
    try:
        yield
    finally:
        sys.excepthook = hook
        for name in [name for name in os.environ if name.startswith(_SET_BY_RAY)]:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def connect(workers: int | None, address: str | None, in_transit: int = 0) -> Iterator[None]:
    """Start a local Ray, or join the cluster at the address. A Ray of the calling program's own is used and left be."""
    with ExitStack() as stack:
        variables = _ALWAYS
        if address is None:
            scratch = stack.enter_context(scratch_folder())
            stack.enter_context(swept_if_killed(scratch))
            variables = offline_environment(scratch)
        elif address.startswith(("127.", "localhost:")):
            variables = _ALWAYS | _LOOPBACK
        if "ray" not in sys.modules or not sys.modules["ray"].is_initialized():
            stack.enter_context(_as_it_was_afterwards())
        with _environment(variables):
            import ray

            if not ray.is_initialized():
                if threading.current_thread() is threading.main_thread():  # Ray installs a handler of its own
                    handler = signal.getsignal(signal.SIGTERM) or signal.SIG_DFL
                    stack.callback(signal.signal, signal.SIGTERM, handler)
                if _LOOPBACK.keys() <= variables.keys():  # Ray read it on import, and has no call to change it
                    constants = ray._private.ray_constants
                    stack.callback(setattr, constants, "ENABLE_RAY_CLUSTER", constants.ENABLE_RAY_CLUSTER)
                    constants.ENABLE_RAY_CLUSTER = False
                stack.enter_context(_rays_messages_on_standard_error())
                if address is None:
                    stack.callback(ray.shutdown)
                    _start_locally(workers, scratch, in_transit)
                else:
                    _join(address)
                    stack.callback(ray.shutdown)
        yield


@contextmanager
def _rays_messages_on_standard_error() -> Iterator[None]:
    """Ray reports a dead worker on standard output, among the trees, and has no setting against that."""
    import ray

    worker: Any = ray._private.worker
    usual = worker.print_to_stdstream
    worker.print_to_stdstream = lambda data, *others, **named: usual(data | {"is_err": True}, *others, **named)
    try:
        yield
    finally:
        worker.print_to_stdstream = usual


def _start_locally(workers: int | None, scratch: Path, in_transit: int) -> None:
    """Start Ray on this machine. This must run within `offline_environment`."""
    import ray

    ray.init(
        address="local",
        num_cpus=workers,
        include_dashboard=False,
        object_store_memory=_store_bytes(workers or 1, in_transit),
        _node_ip_address="127.0.0.1",
        _temp_dir=str(scratch),
        **_QUIET,
    )
    # Ray's two monitors have no nodes to scale and no logs to pass on, and one would hold up the end by a second.
    end_processes(scratch, named=b"/monitor.py\0")
    end_processes(scratch, named=b"/log_monitor.py\0")


def _store_bytes(workers: int, in_transit: int = 0) -> int:
    """Return the size of the object store. Ray's default is a third of the memory, which is mostly too much."""
    return min((400 + 100 * workers) * 2**20 + in_transit, usable_memory() // 2)


def _join(address: str) -> None:
    """Join a cluster within a time limit. Left to itself, Ray retries a dead address for many minutes."""
    import ray

    if address != "auto":
        host, _, port = address.rpartition(":")
        if "://" in address or not host or not port.isdecimal() or int(port) > 65535:
            raise InputError(
                f"--address takes HOST:PORT or auto, not {address!r}; from outside a cluster, use `ray job submit`"
            )
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
        except OSError as error:
            raise InputError(f"cannot reach a Ray cluster at {address}: {error.strerror or error}") from None
    failures: list[Exception] = []

    def attempt() -> None:
        try:
            ray.init(address=address, **_QUIET)
        except Exception as error:  # Ray has no one class for a failed connection
            failures.append(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(_CONNECT_SECONDS)
    if failures or thread.is_alive():
        cause = " ".join(str(failures[0]).split()) if failures else f"no answer in {_CONNECT_SECONDS} seconds"
        raise InputError(f"cannot join a Ray cluster at {address}: {cause}")
