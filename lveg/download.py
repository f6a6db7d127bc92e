"""Public corpora, from pinned revisions into the cache."""

import http.client
import os
import re
import shutil
import tempfile
import urllib.error
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from lveg.errors import RunError
from lveg.files import cache_folder, write_atomically

ORIGIN = "https://raw.githubusercontent.com"
SPLITS = ("train", "dev", "test")

Fetch = Callable[[str], bytes]


class PublicCorpus(NamedTuple):
    credit: str
    licence: str
    revision: str  # owner/repository/tag or commit
    suffix: str
    files: Callable[[Fetch], dict[str, list[str]]]  # of each split


def _gum(fetch: Fetch) -> dict[str, list[str]]:
    files: dict[str, list[str]] = {split: [] for split in SPLITS}
    heading = ""
    for line in fetch("splits.md").decode(errors="replace").splitlines():
        if line.startswith("#"):
            heading = line.strip("# ")
            continue
        item = re.fullmatch(r"\*\s+([\w.-]+)", line.strip())
        if heading in files and item and "reddit" not in item[1]:
            files[heading].append(f"const/{item[1]}.ptb")
    return files


def _craft(fetch: Fetch) -> dict[str, list[str]]:
    files = {}
    for split in SPLITS:
        ids = fetch(f"articles/ids/craft-ids-{split}.txt").decode(errors="replace").split()
        files[split] = [f"structural-annotation/treebank/penn/{one}.tree" for one in ids if one.isdecimal()]
    return files


def _universal(language: str) -> Callable[[Fetch], dict[str, list[str]]]:
    return lambda _: {split: [f"{language}-ud-{split}.conllu"] for split in SPLITS}


CORPORA = {
    "gum": PublicCorpus(
        credit="GUM 11.1 without its Reddit texts (Zeldes 2017, and the annotators named in its licence)",
        licence="annotations CC BY 4.0; some texts CC BY-NC-SA",
        revision="amir-zeldes/gum/V11.1.0",
        suffix="ptb",
        files=_gum,
    ),
    "craft": PublicCorpus(
        credit="CRAFT, the Colorado Richly Annotated Full Text corpus",
        licence="CC BY 3.0",
        revision="UCDenver-ccp/CRAFT/2abe82b8bb8089448b84937d5f61d8c218011322",
        suffix="ptb",
        files=_craft,
    ),
    "ud14-en": PublicCorpus(
        credit="Universal Dependencies 1.4 English (Silveira and others)",
        licence="CC BY-SA 4.0",
        revision="UniversalDependencies/UD_English-EWT/r1.4",
        suffix="conllu",
        files=_universal("en"),
    ),
    "ud14-id": PublicCorpus(
        credit="Universal Dependencies 1.4 Indonesian (McDonald, Nivre and others)",
        licence="CC BY-NC-SA 3.0",
        revision="UniversalDependencies/UD_Indonesian-GSD/r1.4",
        suffix="conllu",
        files=_universal("id"),
    ),
}


def folder_of(name: str) -> Path:
    return cache_folder() / "data" / name


def download(name: str, origin: str = ORIGIN) -> Path:
    """Return the corpus's folder, which appears whole or not at all."""
    from tqdm import tqdm

    corpus = CORPORA[name]
    folder = folder_of(name)
    if folder.is_dir():
        return folder

    def fetch(file: str) -> bytes:
        return _get(f"{origin.rstrip('/')}/{corpus.revision}/{file}")

    files = corpus.files(fetch)
    if not all(files.values()):
        raise RunError(f"the list of {name}'s splits at {origin} is not what it should be")
    folder.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=f".{name}-", dir=folder.parent))
    try:
        with tqdm(total=sum(map(len, files.values())), desc=name, unit=" files", leave=False) as bar:
            for split, own in files.items():
                parts = []
                for file in own:
                    parts.append(fetch(file).rstrip(b"\r\n") + b"\n\n")
                    bar.update()
                write_atomically(scratch / f"{split}.{corpus.suffix}", b"".join(parts))
        about = f"{corpus.credit}\nLicence: {corpus.licence}\nRevision: {corpus.revision}\n"
        write_atomically(scratch / "SOURCE.txt", about)
        if not folder.is_dir():  # another download may have finished first
            os.rename(scratch, folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return folder


def _get(url: str) -> bytes:
    try:
        with urllib.request.urlopen(url, timeout=30) as reply:
            content = reply.read()
    except urllib.error.HTTPError as error:
        raise RunError(f"cannot download {url}: the server answered {error.code} {error.reason}") from None
    except (OSError, http.client.HTTPException, ValueError) as error:
        cause = getattr(error, "reason", error)
        raise RunError(f"cannot download {url}: {cause}; check the network and try again") from None
    opening = content.lstrip()[:9].lower()
    if opening.startswith((b"<!doctype", b"<html")):
        raise RunError(f"cannot download {url}: a web page came instead, perhaps from a proxy or a login portal")
    return content
