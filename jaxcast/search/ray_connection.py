"""Join a Ray cluster, and see what it has."""

import contextlib
import logging
import os
import socket
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

from jaxcast.errors import InputError, require

_CONNECT_SECONDS = 5
# What an HTTP/2 client sends first: the preface, and an empty frame of settings.
_HTTP2_HELLO = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])


def check_address(address: str) -> None:
    """Refuse at once an address at which nothing speaks gRPC. Ray itself would keep trying for minutes."""
    try:
        url = urlsplit(address if "://" in address else f"//{address}")
        host, port = url.hostname, url.port
    except ValueError:
        host = port = None
    if not host or not port or url.scheme not in ("", "ray"):
        raise InputError(
            f"--ray is {address!r}. Write the HOST:PORT that `ray start --head` printed, or auto."
        )
    try:
        with socket.create_connection((host, port), _CONNECT_SECONDS) as connection:
            if os.environ.get("RAY_USE_TLS", "0").lower() not in ("1", "true"):
                connection.sendall(_HTTP2_HELLO)
                if connection.recv(4)[3:] != b"\x04":  # an HTTP/2 server begins with a frame of settings
                    raise ConnectionError("another kind of server has that port")
    except (OSError, UnicodeError) as error:
        raise _no_cluster(address, error) from error


def _no_cluster(address: str, error: Exception) -> InputError:
    return InputError(
        f"no Ray cluster answered at {address} ({error}). Start one with `ray start --head`, give the "
        "address that it prints, and run this on one of its nodes."
    )


def cluster_platform(address: str) -> str:
    """The platform that workers would ask for. This takes no device."""
    with joined(address) as (_, kind, _):
        return kind.lower()


@contextlib.contextmanager
def joined(address: str) -> Iterator[tuple[Any, str, int]]:
    """Ray, the best kind of device in the cluster, and how many it has."""
    if address == "auto":
        address = os.environ.get("RAY_ADDRESS") or address
    if address != "auto":
        check_address(address)
    ray = require("ray", "ray", "--ray")
    try:
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except ray.exceptions.RayError as error:  # such as a missing token; Ray's message has the remedy
        raise InputError(f"could not join the Ray cluster at {address}: {error}") from error
    except (ConnectionError, ValueError, RuntimeError) as error:
        raise _no_cluster(address, error) from error
    try:
        resources = ray.cluster_resources()
        kind = next((kind for kind in ("GPU", "TPU", "CPU") if resources.get(kind, 0) >= 1), None)
        if kind is None:
            raise InputError(
                f"the Ray cluster at {address} has no GPU, TPU or core. Add a node with `ray start`."
            )
        yield ray, kind, int(resources[kind])
    finally:
        ray.shutdown()
