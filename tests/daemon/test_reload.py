import asyncio
import signal
import ssl

import pytest

from ntripkit import ConfigError, Daemon, LinkError
from tests.support.casters import BASE, Rig, background, free_port, make_config, running, until
from tests.support.frames import Station, filler
from tests.support.processes import daemon_process, logged
from tests.support.servers import Certificates, scripted

EPOCH = Station().epoch(0)
LISTEN = '[caster]\nlisten = "127.0.0.1:0"\n'
CLOSED = BASE.replace("public = true\n", "")


def user(name, password="x", mounts="*"):
    return f'[users.{name}]\npassword = "{password}"\nmounts = "{mounts}"\n'


async def test_a_hundred_reloads_good_and_bad_lose_no_frame_and_no_connection(tmp_path):
    path, sent = tmp_path / "caster.toml", []

    async def keep_sending():
        while True:
            sent.append(filler(len(sent), 100))
            for peer in (base, receiver.peers[0]):
                peer.send(sent[-1])
            await asyncio.sleep(0.001)

    async with scripted(b"", reads_request=False) as receiver:
        kept = f"""{LISTEN}{CLOSED}sinks = "kept.rtcm3"\n{user("me")}
            [mounts.PULLED]\nsource = "tcp://127.0.0.1:{receiver.port}"
            [mounts.COPY]\nfrom = "BASE"\ndrop_types = [1019]\n"""
        path.write_text(kept)
        async with Daemon(path) as daemon:
            rig = Rig(daemon.addresses[0].port, daemon)
            base = await rig.base()
            await until(lambda: rig.mounts["PULLED"].available and receiver.peers)
            rovers = [await rig.rover(mount, "me:x") for mount in ("BASE", "PULLED", "COPY") * 5]
            async with background(keep_sending()):
                for n in range(100):
                    changes = f'table.misc = "{n}"\n{user(f"u{n}")}'
                    changes += f'[mounts.M{n}]\nfrom = "BASE"\nsinks = "{n % 7}.log"\n'
                    path.write_text(kept + changes + ("", "typo = 1", "", "[broken")[n % 4])
                    if n % 2:
                        with pytest.raises(ConfigError, match=r"caster\.toml:\d+: "):
                            await daemon.reload()
                    else:
                        await daemon.reload()
                    assert set(rig.mounts) == {"BASE", "PULLED", "COPY", f"M{n - n % 2}"}
            for rover in rovers:
                assert await rover.frames(len(sent)) == sent
            rig.close()
        assert len(receiver.peers) == 1
    assert (tmp_path / "kept.rtcm3").read_bytes() == b"".join(sent)


@pytest.mark.parametrize(
    ("changed", "caster"),
    [
        ("", ""),
        (user("you", password="new"), ""),
        (user("you", mounts="OTHER"), ""),
        (user("you") + "expires = 2020-01-01", ""),
        (user("you"), 'deny = "127.0.0.2"'),
    ],
    ids=["removed", "password", "rights", "expired", "address"],
)
async def test_who_could_no_longer_log_in_is_disconnected(changed, caster):
    common = CLOSED + '[mounts.OTHER]\nfrom = "BASE"\n' + user("me")
    async with running(common + user("you")) as rig:
        base, me = await rig.base(), await rig.rover("BASE", "me:x")
        you = await rig.rover("BASE", "you:x", local_addr=("127.0.0.2", 0))
        await rig.daemon.reload(make_config(common + changed, caster))
        base.send(EPOCH)
        assert await me.frames(3) == EPOCH
        assert await you.rest() == b""


async def test_closing_a_mount_or_changing_its_login_or_removing_it_takes_effect():
    async with running(BASE + user("me")) as rig:
        base, anonymous, me = await rig.base(), await rig.rover(), await rig.rover("BASE", "me:x")
        await rig.daemon.reload(make_config(CLOSED + user("me")))
        assert await anonymous.rest() == b""
        await rig.daemon.reload(make_config(CLOSED.replace("secret", "new") + user("me")))
        assert await base.rest() == b""
        (await rig.base(password="new")).send(EPOCH)
        assert await me.frames(3) == EPOCH
        await rig.daemon.reload(make_config(CLOSED.replace("BASE", "OTHER") + user("me")))
        assert await me.rest() == b""
        assert not rig.roster.bases


async def test_sources_sinks_and_stages_change_under_a_connected_rover(tmp_path):
    async with scripted(b"", reads_request=False) as old, scripted(b"", reads_request=False) as new:
        mount = '[mounts.M]\npublic = true\nsource = "tcp://127.0.0.1:{}"\nsinks = "{}"\n'
        async with running(mount.format(old.port, "old"), folder=tmp_path) as rig:
            await until(lambda: rig.mounts["M"].available and old.peers)
            rover = await rig.rover("M")
            old.peers[0].send(EPOCH)
            assert await rover.frames(3) == EPOCH
            await rig.daemon.reload(
                make_config(mount.format(new.port, "new") + "types = [1097]", folder=tmp_path)
            )
            assert await old.peers[0].rest() == b""
            (await until(lambda: new.peers))[0].send(Station().epoch(1))
            (frame,) = await rover.frames(1)
            assert frame.type == 1097 and frame.ends_epoch
    assert [(tmp_path / name).read_bytes() for name in ("old", "new")] == [b"".join(EPOCH), frame]


async def test_a_port_that_cannot_be_had_changes_nothing():
    free = free_port()
    async with running() as rig, scripted(b"") as taken:
        listen = f'listen = ["127.0.0.1:0", "127.0.0.1:{free}"]'
        with pytest.raises(LinkError, match=r"mounts\.NEW: .*address already in use"):
            await rig.daemon.reload(
                make_config(f'[mounts.NEW]\nsource = "tcpsvr://127.0.0.1:{taken.port}"', listen)
            )
        assert list(rig.mounts) == ["BASE"]
        await rig.daemon.reload(make_config(BASE, listen))
        await rig.base(port=free)
        await rig.rover()


async def test_a_new_certificate_serves_new_connections_and_old_ones_stay(tmp_path):
    old = Certificates(tmp_path)
    async with running(caster=old.settings) as rig:
        port = rig.daemon.tls_addresses[0].port
        base = await rig.base(port=port, ssl=old.client)
        new = Certificates(tmp_path)
        await rig.daemon.reload(make_config(BASE, new.settings))
        with pytest.raises(ssl.SSLCertVerificationError):
            await rig.rover(port=port, ssl=old.client)
        rover = await rig.rover(port=port, ssl=new.client)
        base.send(EPOCH)
        assert await rover.frames(3) == EPOCH


async def test_sighup_reloads_and_sigterm_flushes_and_exits_0(tmp_path):
    path = tmp_path / "caster.toml"
    config = f'{LISTEN}hold_ms = 2000\n{CLOSED}sinks = "base.rtcm3"\n'
    path.write_text(config)
    async with daemon_process(path) as (child, rig):
        base = await rig.base()
        path.write_text(config + "[users.me]\npasword = 'hunter2'")
        child.send_signal(signal.SIGHUP)
        assert "hunter2" not in str(await logged(child, "not reloaded"))
        path.write_text(config + user("me"))
        child.send_signal(signal.SIGHUP)
        await logged(child, "reloaded")
        rover = await rig.rover("BASE", "me:x")
        base.send(EPOCH[:2])
        await until(lambda: (tmp_path / "base.rtcm3").stat().st_size == len(EPOCH[0] + EPOCH[1]))
        child.terminate()
        assert await rover.rest() == EPOCH[0] + EPOCH[1]
        assert await child.wait() == 0
