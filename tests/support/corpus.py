"""The public captures and the real peers, which tests skip without unless CI demands them."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from ntripkit.rtcm.splitter import Splitter

ROOT = Path(__file__).resolve().parents[2]
CORPUS = Path(os.environ.get("NTRIPKIT_SHARED", ROOT.parent / "shared")) / "corpus"
MANIFEST = json.loads((CORPUS / "manifest.json").read_text()) if CORPUS.is_dir() else []


def missing(what):
    if os.environ.get("NTRIPKIT_REQUIRE_PEERS"):
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


def corpus_path(name):
    if not CORPUS.is_dir():  # Unlike a peer, they cannot be installed.
        pytest.skip("the captures are missing")
    if not (CORPUS / name).exists():
        missing(f"the capture {name}")
    return CORPUS / name


def capture(name):
    return corpus_path(name).read_bytes()


def split(data):
    splitter = Splitter()
    return splitter.feed(data) + splitter.finish()


def captures(prefix):
    """Parametrises a test's `entry` with the manifest entries whose file starts with `prefix`."""
    entries = [entry for entry in MANIFEST if entry["file"].startswith(prefix)]
    absent = [pytest.param(None, marks=pytest.mark.skip(reason="the captures are missing"))]
    return pytest.mark.parametrize("entry", entries or absent, ids=lambda entry: entry and entry["file"])


def peer(program):
    """The path of another project's program."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    return shutil.which(program, path=search) or missing(f"the program {program}")
