"""No engine is needed: the compose file must agree with the nodes' configuration."""

import yaml

from ntripkit.config import load_config
from tests.support.corpus import ROOT


def test_the_nodes_find_nats_and_have_names_and_ports_of_their_own(monkeypatch):
    services = yaml.safe_load((ROOT / "docker/compose.cluster.yml").read_text())["services"]
    nats, published = services.pop("nats"), []
    assert "--jetstream" in nats["command"] and "ports" not in nats
    for name, service in services.items():
        for variable, value in service["environment"].items():
            monkeypatch.setenv(variable, value)
        config = load_config(ROOT / "docker" / service["volumes"][0].split(":")[0] / "ntripkit.toml")
        cluster = config.cluster
        assert (cluster.node, [url.host for url in cluster.nats]) == (name, ["nats"])
        assert {f"--user={cluster.user}", f"--pass={cluster.password.get_secret_value()}"} < set(
            nats["command"]
        )
        outside, inside = zip(*(each.split(":")[-2:] for each in service["ports"]), strict=True)
        assert list(inside) == [str(each.port) for each in (*config.caster.listen, *config.admin.listen)]
        assert service["build"]["args"] == {"EXTRAS": "cluster"}
        published += outside
    assert len(set(published)) == 6
