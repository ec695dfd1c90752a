"""What a user would write instead: Quix Streams, `group_by` and the authors' port, exactly once.

It does less than the service, all in its favour: no ordering by time, no alerts, and no saved state.
"""

import sys
from zlib import crc32

from Isconna import EdgeNodeCore
from quixstreams import Application


def main(bootstrap, group, source, target):
    core = EdgeNodeCore(2, 3000, 0.7)
    core.Call(0, 0, 1, 1.0, 1.0, 0.5)  # Compile it now.
    first_minute = None

    def score(flow):
        nonlocal first_minute
        minute = int(flow["ts"] // 60)
        first_minute = first_minute or minute
        src, dst = crc32(flow["src"].encode()), crc32(flow["dst"].encode())
        flow["score"] = core.Call(src, dst, max(1, minute - first_minute + 1), 1.0, 1.0, 0.5)
        return flow

    app = Application(
        bootstrap,
        consumer_group=group,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=1,
        consumer_poll_timeout=0.05,
        consumer_extra_config={"fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 50},
        producer_extra_config={"compression.type": "lz4", "linger.ms": 20, "retry.backoff.ms": 10},
    )
    app.dataframe(app.topic(source)).group_by("src").apply(score).to_topic(app.topic(target))
    app.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
