"""Fetch a model's file from the Hugging Face hub, into that hub's own cache."""

import re
from functools import cache
from pathlib import Path

from lveg.errors import InputError, RunError, first_line_of

PREFIX = "hf://"

_ADDRESS = re.compile(r"hf://(?P<repository>[\w.-]+/[\w.-]+)(?:@(?P<revision>[^/]+))?(?:/(?P<file>.+))?")


@cache
def fetched_model(address: str, usual_file: str) -> Path:
    """Return the file that `hf://OWNER/NAME[@REVISION][/FILE]` names. A process asks the hub only once for each."""
    parts = _ADDRESS.fullmatch(address)
    if not parts or ".." in re.split(r"[/\\]", address):
        raise InputError("a model on the hub is named as hf://OWNER/NAME, with any @REVISION after that", address)
    try:
        from huggingface_hub import errors, hf_hub_download
    except ImportError:
        raise InputError("a model on the hub needs the extra 'hub': pip install huggingface_hub", address) from None
    file = parts["file"] or usual_file
    try:
        return Path(hf_hub_download(parts["repository"], file, revision=parts["revision"]))
    except errors.LocalEntryNotFoundError:
        advice = f"try again with a network, or copy its {file} here from a machine that has one"
        raise RunError(f"{address} is not on this machine, and the hub cannot be reached: {advice}") from None
    except (errors.HFValidationError, errors.RepositoryNotFoundError):
        raise InputError("the hub gives you no such model; a private one needs `hf auth login`", address) from None
    except errors.RevisionNotFoundError:
        raise InputError(f"the model has no revision {parts['revision']!r}", address) from None
    except errors.EntryNotFoundError:
        raise InputError(f"the repository has no {file}", address) from None
    except Exception as error:  # each version of the hub's client has errors of its own for a failed transfer
        raise RunError(f"cannot download {address}: {first_line_of(error)}") from None
