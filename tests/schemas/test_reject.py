import random
from importlib.resources import files
from typing import get_args

import jsonschema
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas.inputs.problems import Reason
from schemas.reject import MAX_ENCODED_BYTES, Reject, encode_reject, recover_original

SCHEMA = orjson.loads((files("schemas") / "reject.schema.json").read_bytes())
VALIDATOR = jsonschema.Draft202012Validator(SCHEMA)


def encoded(original, detail="why", cut=False):
    line = encode_reject(Reject(3, 0, "malformed", detail, original, cut), "flows\udcff:3:0")
    assert len(line) < MAX_ENCODED_BYTES and b"\n" not in line
    VALIDATOR.validate(record := orjson.loads(line))
    return record


@settings(derandomize=True, deadline=None)
@given(st.binary() | st.text().map(str.encode), st.text(st.characters()))
def test_any_original_is_recovered(original, detail):
    assert recover_original(encoded(original, detail)) == original


@pytest.mark.parametrize(
    ("original", "encoding"),
    [
        ("é".encode(), "utf-8"),
        (b"\xff", "base64"),
        (b"\0" * 500_000, "base64"),
        (b"x" * 20_000_000, "gzip+base64"),
    ],
    ids=["text", "binary", "escapes", "long"],
)
def test_the_plainest_form_that_fits_is_used(original, encoding):
    record = encoded(original, detail="\0" * 1_000_000)
    assert (record["encoding"], record["truncated"], recover_original(record)) == (encoding, False, original)


def test_what_cannot_fit_says_that_it_is_cut():
    original = random.Random(0).randbytes(2_000_000)
    record = encoded(original)
    assert (record["truncated"], record["size"], recover_original(record)) == (
        True,
        2_000_000,
        original[:65_536],
    )
    assert encoded(b"beginning", cut=True)["truncated"]


def test_the_schema_lists_every_reason():
    assert SCHEMA["properties"]["reason"]["examples"] == list(get_args(Reason))
