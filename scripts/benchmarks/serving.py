"""This part measures `lveg serve` on loopback, against `lveg parse` and against the library's call."""

import asyncio
import json
import re
import subprocess
import time
from argparse import Namespace
from collections.abc import Iterator
from statistics import median

import lveg
from benchmarks import measure, parsing
from benchmarks.measure import LVEG, header, row

_CLIENTS = 32
_LONE_REQUESTS = 500


def report(args: Namespace) -> None:
    folder = parsing.model_of(args)
    sentences = [list(words) for words in measure.distinct_sentences(measure.splits(args.data).train)]
    lone, together = sentences[:_LONE_REQUESTS], sentences[_LONE_REQUESTS:]
    text = measure.write_sentences(args.scratch / "served.txt", together)
    of_the_command = len(together) / measure.without_start(parsing.command_for(folder), text).wall
    parser = lveg.load(folder)
    assert isinstance(parser, lveg.Parser)
    parser.parse(together[0])
    of_the_library = []
    for words in lone:
        began = time.perf_counter()
        parser.parse(words)
        of_the_library.append(time.perf_counter() - began)

    with subprocess.Popen([*LVEG, "serve", str(folder), "--port=0"], stderr=subprocess.PIPE, text=True) as server:
        try:
            port = next(int(found[1]) for line in server.stderr or () if (found := re.search(r":(\d+)/$", line)))
            alone = asyncio.run(_client(port, iter(lone)))
            began = time.perf_counter()
            asyncio.run(_clients(port, iter(together)))
            served = len(together) / (time.perf_counter() - began)
        finally:
            server.terminate()
    header("A sentence in each request", "Without the server", "Served", "Served against the other")
    row(f"{_CLIENTS} clients, sentences a second", round(of_the_command), round(served), served / of_the_command)
    milliseconds = [1000 * median(seconds) for seconds in (of_the_library, alone)]
    row("One client, median ms", *milliseconds, f"+{milliseconds[1] - milliseconds[0]:.2f}")


async def _clients(port: int, sentences: Iterator[list[str]]) -> None:
    await asyncio.gather(*(_client(port, sentences) for _ in range(_CLIENTS)))


async def _client(port: int, sentences: Iterator[list[str]]) -> list[float]:
    """Send the sentences one after another on one connection, and return each one's seconds."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    seconds = []
    for words in sentences:
        began = time.perf_counter()
        body = json.dumps({"tokens": [words]}).encode()
        writer.write(b"POST /parse HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))
        head = await reader.readuntil(b"\r\n\r\n")
        length = re.search(rb"content-length: (\d+)", head)
        assert length and json.loads(await reader.readexactly(int(length[1])))["sentences"][0]["words"] == words
        seconds.append(time.perf_counter() - began)
    writer.close()
    return seconds
