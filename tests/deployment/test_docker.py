"""No engine is needed: the files must agree with each other and with the project."""

import json
import re

import yaml

from ntripkit.config import load_config
from tests.support.corpus import ROOT

DOCKERFILE = (ROOT / "docker/Dockerfile").read_text()


def test_the_build_context_has_what_is_copied():
    copied = {name for line in re.findall(r"^COPY ([^-].*) \S+$", DOCKERFILE, re.M) for name in line.split()}
    admitted = re.findall(r"^!(.*)", (ROOT / "docker/Dockerfile.dockerignore").read_text(), re.M)
    assert copied == set(admitted)
    assert all((ROOT / name).exists() for name in copied)


def test_compose_fits_the_image_and_the_configuration(monkeypatch):
    service = yaml.safe_load((ROOT / "docker/compose.yml").read_text())["services"]["caster"]
    for name in service["environment"]:
        monkeypatch.setenv(name, "secret")
    outside, inside, _ = service["volumes"][0].split(":")
    path = json.loads(re.search(r"^CMD (.*)", DOCKERFILE, re.M)[1])[-1]
    config = load_config(ROOT / "docker" / path.replace(inside, outside))
    ports = [str(each.port) for each in (*config.caster.listen, *config.admin.listen)]
    assert [each.rpartition(":")[2] for each in service["ports"]] == ports
    assert f":{ports[1]}/healthz" in service["healthcheck"]["test"][-1]
    assert not any(mount.public for mount in config.mounts.values())
