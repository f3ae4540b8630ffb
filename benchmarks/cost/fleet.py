"""Many devices of four channels at 256 Hz, each sending a binary second at a time at QoS 1."""

import json
import time

import numpy as np
import paho.mqtt.client as paho

from benchmarks.cost.rig import MOSQUITTO_QUEUE, Rig, rig, show
from sleepstream.mqtt import wire
from tests.support.nights import brain_like, layout_of
from tests.support.waiting import wait_until

LAYOUT = layout_of("F3-M2", "F4-M1", "C3-M2", "C4-M1", rate_hz=256)
EPOCHS = 3
SECONDS = np.split(brain_like(EPOCHS, channels=4, rate_hz=256), 30 * EPOCHS)
FRAMES = [wire.encode_frame(256 * second, rows) for second, rows in enumerate(SECONDS)]


def fleet(count: int, *, together: bool = False, queue: int = MOSQUITTO_QUEUE) -> None:
    """Devices start over 30 s, or `together`, so that all their epochs end in the same second."""
    with rig([("sleepstream/+/stage", 1), ("sleepstream/+/status", 1)], queue) as live:
        idle_mb = live.memory_mb
        sender = paho.Client(paho.CallbackAPIVersion.VERSION2)
        sender.max_inflight_messages_set(0)
        sender.connect("127.0.0.1", live.port)
        sender.loop_start()
        for number in range(count):
            sender.publish(f"sleepstream/bed-{number}/in/meta", wire.encode_meta(LAYOUT), 1, True)
        wait_until(lambda: len(live.client.messages) >= count)
        ended_s, share = _send(live, sender, count, together)
        time.sleep(5)
        sender.disconnect()
        stages = [m for m in live.client.messages if m.topic.endswith("/stage")]
        events = [(json.loads(message.payload), message.timestamp) for message in stages]
        waits_s = [
            heard_s - ended_s[event["device"], event["epoch"]]
            for event, heard_s in events
            if event["stage"] != "unscored"
        ]
        statuses = live.client.json("sleepstream/+/status")
        harmed = {s["device"] for s in statuses if any("were lost" in w for w in s["warnings"])}
        show(
            f"{count} devices, {'together' if together else 'staggered'}, a queue of {queue}",
            f"{share:.1%} of a core, {(live.memory_mb - idle_mb) / count:.2f} MB each, "
            f"p99 {1000 * np.percentile(waits_s, 99):.0f} ms, {len(ended_s) - len(waits_s)} of "
            f"{len(ended_s)} epochs lost, {len(harmed)} devices lost samples",
        )


def _send(
    live: Rig, sender: paho.Client, count: int, together: bool
) -> tuple[dict[tuple[str, int], float], float]:
    """Return when each epoch's last chunk left, and the CPU while every device was sending."""
    schedule = sorted(
        (number / count + (0 if together else number % 30) + second, f"bed-{number}", second)
        for number in range(count)
        for second in range(len(FRAMES))
    )
    ended_s, cpu_s = {}, {}
    began_s = time.monotonic()
    for due_s, device, second in schedule:
        time.sleep(max(began_s + due_s - time.monotonic(), 0))
        if int(due_s) not in cpu_s:
            cpu_s[int(due_s)] = live.cpu_s
        if second % 30 == 29:
            ended_s[device, second // 30] = began_s + due_s
        sender.publish(f"sleepstream/{device}/in/samples", FRAMES[second], qos=1)
    return ended_s, (cpu_s[89] - cpu_s[29]) / 60
