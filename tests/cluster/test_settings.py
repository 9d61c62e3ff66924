"""The section `[cluster]`."""

import subprocess
import sys

import pytest

from ntripkit.config import parse_config
from ntripkit.errors import ConfigError
from tests.support.casters import BASE


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("nats://one.example", "nats://one.example:4222"),
        (" one.example:1234/ ", "nats://one.example:1234"),
        ("TLS://me:se/cr@et@[::1]", "tls://[::1]:4222"),
        ("nats://secret@[::1]:5", "nats://[::1]:5"),
    ],
)
def test_servers_are_read_as_people_type_them_and_shown_without_login(typed, meant):
    settings = parse_config(f'[cluster]\nnats = "{typed}"\n{BASE}').cluster
    assert [str(url) for url in settings.nats] == [meant]
    assert "secret" not in repr(settings) and "se/cr" not in repr(settings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "cluster.nats: This is missing"),
        ("nats = []", ":2: cluster.nats: Name at least one"),
        ('nats = "http://me:secret@host"', ":2: cluster.nats: This is no NATS server"),
        ('nats = "nats://a,nats://b"', "one for each"),
        ('nats = "nats://host:99999"', "This is no NATS server"),
        ('nats = "host"\nname = "a.>"', ":3: cluster.name: Use up to 32"),
        ('nats = "host"\nnode = "a/1"', ":3: cluster.node: Use up to 100"),
        ('nats = "host"\nuser = "me"', ":3: cluster.user: `user` and `password` go together"),
        ('nats = "host"\nuser = "me"\npassword = "secret"\ntoken = "secret"', ":5: cluster.token: "),
        ('nats = "host"\ncredentials = "absent"', ":3: cluster.credentials: `credentials` cannot be read"),
        ('nats = "host"\ncredentials = "junk"', "holds neither"),
        ('nats = "host"\ntls_ca = "junk"', ":3: cluster.tls_ca: `tls_ca` cannot be loaded"),
        ('nats = "host"\nreplica = 3', 'Did you mean "replicas"'),
    ],
)
def test_a_mistake_is_named_with_its_line(keys, message, tmp_path):
    (tmp_path / "junk").write_text("secret")
    with pytest.raises(ConfigError) as caught:
        parse_config(f"[cluster]\n{keys}\n{BASE}", folder=tmp_path)
    assert message in str(caught.value) and "secret" not in str(caught.value)


def test_only_a_cluster_needs_the_nats_client():
    program = f"""
import sys
sys.modules["nats"] = None
import ntripkit.web.app
from ntripkit.config import parse_config
from ntripkit.daemon import Daemon
Daemon(parse_config({BASE!r}))
assert "ntripkit.cluster" not in sys.modules
Daemon(parse_config({BASE!r} + '[cluster]\\nnats = "127.0.0.1"'))
"""
    errors = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert errors.endswith(
        "UsageError: a cluster needs the NATS client. Install ntripkit with the extra `cluster`\n"
    )
