import string

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ntripkit.errors import ProtocolError
from ntripkit.ntrip.auth import basic, digest, digest_challenge
from ntripkit.ntrip.proxy_protocol import parse_proxy_header
from ntripkit.ntrip.request import RequestParser
from tests.support.cutting import cut, cuts

WORDS = [
    b"GET ",
    b"SOURCE ",
    b"POST ",
    b"/M",
    b" HTTP/1.1",
    b"\r\n",
    b"\n",
    b"Authorization: Basic ",
    b"%",
    b"?",
]


def parse(pieces):
    parser = RequestParser()
    for index, piece in enumerate(pieces):
        if request := parser.feed(piece):
            return request, parser.rest + b"".join(pieces[index + 1 :])
    return None


@given(
    st.text(string.ascii_letters + string.digits + "._-", min_size=1, max_size=100),
    st.text(string.ascii_letters + "@.é", max_size=20),
    st.text(string.printable + "ßж😀", max_size=20),
    st.sampled_from(["\r\n", "\n"]),
    st.binary(max_size=50),
    cuts,
)
def test_any_cutting_gives_the_request_and_what_follows(mount, user, password, end, body, places):
    head = f"POST /{mount} HTTP/1.1{end}AUTHORIZATION:{basic(user, password)}{end}{end}"
    request, rest = parse(cut(head.encode() + body, places))
    assert (request.mount, request.user, request.password, rest) == (mount, user, password, body)


@given(st.lists(st.sampled_from(WORDS) | st.binary(max_size=6), max_size=15), cuts)
def test_any_bytes_are_a_request_or_our_one_error_however_they_are_cut(parts, places):
    def outcome(pieces):
        try:
            return parse(pieces)
        except ProtocolError:
            return "refused"

    assert outcome(cut(b"".join(parts), places)) == outcome([b"".join(parts)])


def test_a_proxy_s_absolute_target_and_percent_signs_are_read():
    request, _ = parse([b"GET http://caster.example:2101/HILL%31?ephemerides=1 HTTP/1.1\r\n\r\n"])
    assert (request.mount, request.query) == ("HILL1", "ephemerides=1")


def test_a_latin_1_login_is_read():
    request, _ = parse([b"GET /M HTTP/1.0\r\nAuthorization: Basic avxyZ2VuOnDk3w==\r\n\r\n"])
    assert (request.user, request.password) == ("jürgen", "päß")
    assert "päß" not in repr(request)


def test_digest_gives_the_answer_in_rfc_2617():
    challenge = digest_challenge(
        'Basic realm="x", Digest realm="testrealm@host.com", qop="auth,auth-int", '
        'nonce="dcd98b7102dd2f0e8b11d0f600bfb0c093", opaque="5ccc069c403ebaf9f0171e9517f40e41"'
    )
    header = digest(challenge, "Mufasa", "Circle Of Life", "GET", "/dir/index.html", "0a4f113b")
    assert 'response="6629fae49393a05397450978507c4ef1"' in header
    assert 'opaque="5ccc069c403ebaf9f0171e9517f40e41"' in header


VERSION_2 = b"\r\n\r\n\x00\r\nQUIT\n"


@pytest.mark.parametrize(
    ("header", "address"),
    [
        (b"PROXY TCP4 192.0.2.7 192.0.2.1 5000 2101\r\n", "192.0.2.7"),
        (b"PROXY TCP6 2001:db8::7 2001:db8::1 5000 2101\r\n", "2001:db8::7"),
        (b"PROXY UNKNOWN\r\n", None),
        (VERSION_2 + b"\x21\x11\x00\x0f" + bytes([192, 0, 2, 7]) + bytes(11), "192.0.2.7"),
        (VERSION_2 + b"\x21\x21\x00\x24" + b"\x20\x01\x0d\xb8" + bytes(32), "2001:db8::"),
        (VERSION_2 + b"\x20\x00\x00\x00", None),
    ],
)
def test_a_proxy_header_is_read_once_it_is_whole(header, address):
    assert [parse_proxy_header(header[:size]) for size in range(len(header))] == [None] * len(header)
    assert parse_proxy_header(header + b"GET") == (address, b"GET")


@pytest.mark.parametrize(
    "header", [b"GET /", b"PROXY TCP4 x y 1 2\r\n", b"PROXY " + b"x" * 200, VERSION_2 + b"\x21\x11\x00\x00"]
)
def test_a_bad_proxy_header_is_refused(header):
    with pytest.raises(ProtocolError, match="PROXY"):
        parse_proxy_header(header)
