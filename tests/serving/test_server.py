import base64
import gzip
import json
import re
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import pytest

from lveg.models.inference.parsing import ParsePipeline
from tests.support.demo import LVEG, demo_internals, demo_run
from tests.support.served import ask, serving

pytestmark = pytest.mark.slow

WORDS = ["We", "saw", "the", "boat", "."]
TEXT = "We saw the boat.  The dog didn't run."
TREEBANK = (
    "; a note\r\n( (S (NP-SBJ (PRP We))\r\n     (VP (VBD saw) (PP-OBJ (DT the) (NN boat)) (NP (-NONE- *T*)))\r\n"
    "     (. .)) (ID one))\r\n\r\n(ROOT   (S (NP (PRP It)) (VP (VBD ran)) (. .)))"
    "  (ROOT (S (VP (NNP Zoë)) (VP (VBD ran))))"
)


@pytest.fixture(scope="module")
def port():
    with serving() as own:
        yield own


@pytest.fixture
def held(monkeypatch):
    """The parser waits at any batch that has the word "wait", until `release` is set. It notes each batch's size."""
    state = type("Held", (), {"release": threading.Event(), "waiting": threading.Event(), "sizes": []})
    parse_batch = ParsePipeline.parse_batch

    def waiting(pipeline, queries, options):
        state.sizes.append(len(queries))
        if any("wait" in query.words for query in queries):
            state.waiting.set()
            assert state.release.wait(100)
        return parse_batch(pipeline, queries, options)

    monkeypatch.setattr(ParsePipeline, "parse_batch", waiting)
    yield state
    state.release.set()


def without_file(records):
    return [{key: own for key, own in record.items() if key != "file"} for record in records]


def spans(record):
    return [(own["label"], own["start"], own["end"]) for own in record["constituents"]]


def phrases(*given):
    return [{"label": label, "start": start, "end": end} for label, start, end in given]


@pytest.mark.parametrize(
    ("body", "flags"),
    [
        ({"text": TEXT}, ["--input=text"]),
        ({"tokens": [WORDS, ["Go"]]}, []),
        (
            {"tokens": [WORDS], "kbest": 2, "by": "probability", "confidence": True},
            ["--kbest=2", "--by=probability", "--confidence"],
        ),
        ({"tokens": [WORDS], "marginals": True, "heads": True, "full": True}, ["--marginals", "--heads", "--full"]),
        ({"text": " "}, ["--input=text"]),
    ],
)
def test_a_parse_is_what_the_command_prints(body, flags, port, command):
    stdin = body.get("text") or "\n".join(map(" ".join, body["tokens"]))
    printed = map(json.loads, command("parse", demo_run(), "--format=json", *flags, stdin=stdin)[1].splitlines())
    status, answer = ask(port, "/parse", body)
    assert status == 200 and without_file(answer["sentences"]) == without_file(printed)


def test_a_tagger_tags_and_does_not_parse(command):
    printed = command("tag", demo_run("tagger"), "--format=json", "--input=text", "--confidence", stdin=TEXT)[1]
    with serving(demo_internals("tagger")) as port:
        _, answer = ask(port, "/tag", {"text": TEXT, "confidence": True})
        assert ask(port, "/parse", {"text": TEXT}) == (400, {"error": "this model is a tagger: use /tag"})
    assert without_file(answer["sentences"]) == without_file(map(json.loads, printed.splitlines()))


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("/parse", "{", 400, "Invalid JSON"),
        ("/parse", b'{"text": "\xff"}', 400, "Invalid JSON"),
        ("/parse", "[" * 100_000, 400, "Invalid JSON"),
        ("/parse", "[]", 422, "object"),
        ("/parse", {}, 422, 'either "text" or "tokens"'),
        ("/parse", {"tokens": ["We", "saw"]}, 422, "tokens.0"),
        ("/parse", {"tokens": [["We", ""]]}, 422, "tokens.0.1"),
        ("/parse", {"text": "a", "kbest": 101}, 422, "kbest: .* 100"),
        ("/parse", {"text": "a", "k": 2}, 422, "k: Extra"),
        ("/parse", {"tokens": [["a"] * 20_000], "kbest": 100}, 413, "1,500,000 words"),
        ("/correct", {"words": WORDS, "require": phrases(("NP", 3, 9))}, 400, "within the 5 words"),
        (
            "/correct",
            {"words": WORDS, "base": {"tags": WORDS, "constituents": phrases(("A", 0, 2), ("A", 1, 3))}},
            400,
            "crosses",
        ),
        ("/check", {"file": base64.b64encode(b"(S (N a)\n").decode()}, 400, ":1: the tree is never closed"),
        ("/check", {"file": base64.b64encode(b"a/N b/N\n").decode()}, 400, "only trees in Penn brackets"),
        ("/check", {"file": base64.b64encode(b"\n(S (N \xe9))").decode()}, 400, ":2: the text is not valid UTF-8"),
    ],
    ids=lambda own: str(own)[:20],
)
def test_a_bad_request_gets_its_status_and_its_cause(path, body, status, cause, port):
    found, answer = ask(port, path, body)
    assert found == status and re.search(cause, answer["error"])


def test_a_large_body_is_refused_before_it_is_sent_or_as_soon_as_it_is_too_large(port):
    assert ask(port, "/parse", b"", headers={"Content-Length": "1000001"})[0] == 413
    assert ask(port, "/parse", iter([b" " * 600_000] * 2))[0] == 413


def test_the_openapi_document_describes_every_route_and_its_body(port):
    _, document = ask(port, "/openapi.json")
    assert set(document["paths"]) == {"/parse", "/tag", "/correct", "/check", "/mend", "/health", "/model"}
    named = set(re.findall(r"#/components/schemas/(\w+)", json.dumps(document)))
    assert "ParseRequest" in named and named <= document["components"]["schemas"].keys()


def test_requests_that_wait_are_answered_in_one_batch_and_a_full_queue_is_refused(port, held, monkeypatch):
    monkeypatch.setattr("lveg.serving.app.MAX_SERVED_REQUESTS", 7)
    with ThreadPoolExecutor(8) as clients:
        first = clients.submit(ask, port, "/parse", {"tokens": [["wait"]]})
        assert held.waiting.wait(100)
        others = {word: clients.submit(ask, port, "/parse", {"tokens": [[word]]}) for word in "abcdefg"}
        while not (refused := [word for word, own in others.items() if own.done()]):
            time.sleep(0.01)
        assert others.pop(refused[0]).result()[0] == 503 and ask(port, "/health") == (200, {"status": "ok"})
        held.release.set()
        assert all(own.result()[1]["sentences"][0]["words"] == [word] for word, own in others.items())
    assert first.result()[0] == 200 and held.sizes == [1, 6]


def test_a_long_sentence_does_not_hold_up_a_short_one(port, held):
    with ThreadPoolExecutor(1) as clients:
        long = clients.submit(ask, port, "/parse", {"tokens": [["wait", *WORDS * 15]]})
        assert held.waiting.wait(100)
        assert ask(port, "/parse", {"tokens": [WORDS]})[0] == 200 and not long.done()
        held.release.set()
    assert long.result()[0] == 200


def test_a_large_request_is_answered_in_order_a_batch_at_a_time(port, held):
    tokens = [[*WORDS[:4], str(number)] for number in range(400)]
    assert [own["words"] for own in ask(port, "/parse", {"tokens": tokens})[1]["sentences"]] == tokens
    assert held.sizes == [160, 160, 80]


def test_a_correction_of_a_base_changes_only_the_words_that_it_touches(port):
    base = {"tags": ["NN", "VBD", "DT", "NN", "."], "constituents": phrases(("FRAG", 0, 5), ("NEW", 1, 3))}
    request = {"words": WORDS, "base": base, "require": phrases(("NP", 2, 4))}
    _, record = ask(port, "/correct", request)
    assert record["tags"] == base["tags"] and spans(record) == [("FRAG", 0, 5), ("VP", 1, 2), ("NP", 2, 4)]
    assert spans(ask(port, "/correct", request | {"fill": False})[1]) == [("FRAG", 0, 5), ("NP", 2, 4)]


@pytest.mark.parametrize(
    ("pack", "unpack"),
    [
        (str.encode, bytes.decode),
        (lambda text: text.encode("utf-16"), lambda content: content.decode("utf-16")),
        (
            lambda text: gzip.compress(text.encode("utf-8-sig")),
            lambda content: gzip.decompress(content).decode("utf-8-sig"),
        ),
    ],
    ids=["utf-8", "utf-16", "gzip"],
)
def test_a_mended_treebank_keeps_all_else_byte_for_byte(pack, unpack, port):
    file = base64.b64encode(pack(TREEBANK)).decode()
    _, checked = ask(port, "/check", {"file": file})
    assert {own["sentence"] for own in checked["doubts"]} == {1, 3} == set(map(int, checked["trees"]))

    def mended(sentence, old, new):
        tree = json.loads(json.dumps(checked["trees"][str(sentence)]).replace(old, new, 1))
        del tree["words"]
        return unpack(ask(port, "/mend", {"file": file, "trees": [tree | {"sentence": sentence}]})[1])

    assert mended(1, "PP", "PP") == TREEBANK
    assert mended(3, "VP", "NP") == TREEBANK.replace("(VP (NNP", "(NP (NNP")
    before, _, after = TREEBANK.partition("( (S")
    text = mended(1, "PP", "NP")
    assert (
        text.startswith(before)
        and text.endswith(after.partition("(ID one))")[2])
        and "\n" not in text.replace("\r\n", "")
    )
    assert "(NP-SBJ (PRP We)) (VP (VBD saw) (NP (DT the) (NN boat)) (NP (-NONE- *T*))) (. .)) (ID one))" in " ".join(
        text.split()
    )


def test_the_command_listens_on_loopback_and_lets_a_request_finish_after_sigterm(command):
    with subprocess.Popen([*LVEG, "serve", demo_run(), "--port=0"], stderr=subprocess.PIPE, text=True) as server:
        try:
            port = next(
                int(found[1]) for line in server.stderr if (found := re.search(r"//127\.0\.0\.1:(\d+)/$", line))
            )
            assert "cannot listen on 127.0.0.1" in command("serve", demo_run(), "--port", port)[2]
            body = json.dumps({"tokens": [WORDS] * 2000}).encode()
            connection = HTTPConnection("127.0.0.1", port, timeout=100)
            connection.request("POST", "/parse", body[:9], headers={"Content-Length": str(len(body))})
            assert ask(port, "/health")[0] == 200
            server.send_signal(signal.SIGTERM)
            time.sleep(0.5)
            connection.send(body[9:])
            assert len(json.load(connection.getresponse())["sentences"]) == 2000
            assert server.wait(100) == 0
        finally:
            server.kill()
