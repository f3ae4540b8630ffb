import os
import secrets


def keep_lsl_on_loopback(folder):
    """liblsl reads its config once, so call this before it is used. Child processes inherit it.

    The session id hides our streams from those of other test processes.
    """
    config = folder / "lsl.cfg"
    config.write_text(
        "[ports]\nIPv6 = disable\n"
        "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {secrets.token_hex(8)}\n"
        "[log]\nlevel = -2\n"
    )
    os.environ["LSLAPICFG"] = str(config)
