"""Runs `packet_receiver` on stored samples whenever it is asked, and answers with its time and its packets.

`hard_air.py` keeps such a process for each release, so this uses nothing but public names. Each line of input is a
`Request` as JSON, and each line of output an `Answer`.
"""

import json
import sys
import time
from typing import Any, NamedTuple

from gnuradio import blocks, bpic, gr


class Request(NamedTuple):
    path: str  #: of raw samples
    link: Any  #: the arguments of `default_link`


class Answer(NamedTuple):
    seconds: float  #: of CPU time in all threads, the stock source's among them
    packets: int


def run(request: Request) -> Answer:
    burst = bpic.BurstFormat(bpic.ofdm.default_link(*request.link))
    graph, receiver = gr.top_block(), bpic.packet_receiver(burst, vector=True)
    receiver.set_log_level("error")
    graph.connect(blocks.file_source(gr.sizeof_gr_complex * burst.link.antennas, request.path), receiver)
    began = time.process_time()
    graph.run()
    return Answer(time.process_time() - began, receiver.packets())


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(run(Request(*json.loads(line)))), flush=True)
