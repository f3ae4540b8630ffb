import os
import secrets


def keep_lsl_on_loopback(folder):
    """liblsl reads its config once, so call this before it is used. Child processes inherit it.

    Its own ports and session id keep a test process's streams apart from another's.
    """
    config = folder / "lsl.cfg"
    config.write_text(
        f"[ports]\nIPv6 = disable\nPortRange = 64\nBasePort = {20_000 + os.getpid() % 150 * 64}\n"
        "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {secrets.token_hex(8)}\n"
        "[log]\nlevel = -2\n"
    )
    os.environ["LSLAPICFG"] = str(config)
