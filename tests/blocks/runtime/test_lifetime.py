"""Each runs in a fresh interpreter, where a crash or a hang cannot take the other tests along."""

import subprocess
import sys

import pytest

from helpers import ROOT, python

pytestmark = pytest.mark.system

HEAD = """
import gc, time, flow
from gnuradio import blocks, bpic, gr
link = bpic.Link(16, 4, 4, 8, 20, coherence=3)
def resident(): return int(open("/proc/self/statm").read().split()[1]) * 4096 / 1e6
"""


def run(code, **options):
    return python(HEAD + code, cwd=ROOT / "tests", **options)


def test_unnamed_blocks_survive_collection_and_a_second_run():
    run("""
graph, counter = flow.whole_link(link, 50, 20)[:2]
for runs in (1, 2):
    gc.collect()
    graph.run()
    assert (counter.frames(), counter.frame_errors()) == (50 * runs, 0)
""")


def test_blocks_inside_an_unnamed_hierarchical_block_survive():
    run("""
def wrapped():
    block = gr.hier_block2("wrapped", gr.io_signature(1, 1, 20), gr.io_signature(1, 1, 64))
    block.connect(block, bpic.polar_encoder(link), block)
    return block
graph, sink = gr.top_block(), blocks.vector_sink_b(64)
graph.connect(bpic.bit_source(link, 9), wrapped(), sink)
gc.collect()
graph.run()
assert len(sink.data()) == 9 * 64
""")


@pytest.mark.parametrize("separate", [True, False])
def test_streams_stay_in_step_across_lock_and_unlock(separate):
    run(f"""
graph, counter = flow.whole_link(link, 0, 20, {separate})[:2]
graph.start()
for _ in range(5):
    graph.lock(); gc.collect(); graph.unlock()
    before = counter.frames()
    while counter.frames() == before: time.sleep(0.01)
graph.stop(); graph.wait()
assert counter.frame_errors() == 0
""")


@pytest.mark.slow
def test_three_hundred_flowgraphs_do_not_grow_memory():
    run("""
sizes = []
for index in range(300):
    graph, counter = flow.whole_link(link, 200, 20, index % 2)[:2]
    graph.run()
    assert counter.frames() == 200
    sizes.append(resident())
assert max(sizes[250:]) - max(sizes[:100]) < 10, sizes[::20]
assert sum(isinstance(thing, bpic.error_counter) for thing in gc.get_objects()) < 10
""")


def test_an_error_in_a_block_ends_an_endless_flowgraph():
    run("""
graph, counter, _, detector, _ = flow.whole_link(link, 0, 20)
detector.engine = None
graph.run()
assert isinstance(detector.error, TypeError) and counter.frames() == 0
""")


def test_an_error_ends_a_flowgraph_whose_source_is_slow():
    run(
        """
graph, encoder = gr.top_block(), bpic.polar_encoder(link)
slow = blocks.throttle(20, 5)
slow.set_max_noutput_items(1)
graph.connect(bpic.bit_source(link), slow, encoder, blocks.null_sink(64))
unrelated = blocks.throttle(1, 1000)
unrelated.set_max_noutput_items(100)  # nothing can wake a throttle that sleeps for a whole buffer
graph.connect(blocks.null_source(1), unrelated, blocks.null_sink(1))
encoder.engine = None
graph.run()
assert encoder.error
""",
        timeout=60,
    )


def test_ctrl_c_while_the_blocks_start_stops_them():
    run(
        """
graph, counter = flow.whole_link(link, 0, 20)[:2]
def start_and_interrupt(start=graph.start):
    start()
    raise KeyboardInterrupt
graph.start = start_and_interrupt
try:
    bpic.run(graph)
except KeyboardInterrupt:
    frames = counter.frames()
time.sleep(0.5)
assert counter.frames() == frames
""",
        timeout=100,
    )


def test_an_error_in_a_block_fails_the_command():
    code = "import bpic.cli as c, bpic.blocks as b; b.polar_decoder.process = lambda *a: 1 / 0; exit(c.main(['demo']))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=200)
    assert done.returncode != 0 and "ZeroDivisionError" in done.stderr


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_soak_with_setters():
    print(
        run(
            """
import itertools
link = bpic.Link(payload_bits=128)
frames = 10**7 // link.slots
graph, counter, channel, receiver, _ = flow.whole_link(link, frames, 10, False)
sizes, turn = [], itertools.count()
def poll():
    step = next(turn)
    channel.set_snr_db(10 + step % 5); channel.set_correlation(step % 3 / 10)
    receiver.set_detector(["auto", "ep", "mmse", "b-pic-dsc"][step % 4]); receiver.set_list_size(1 + step % 32)
    receiver.set_rounds(1 + step % 3); receiver.set_workers(1 + step % 2)
    sizes.append(resident())
bpic.run(graph, poll)
third = len(sizes) // 3
print(len(sizes), "rounds of setters;", max(sizes[:third]), "MB at first and", max(sizes[-third:]), "at last")
assert (counter.frames(), counter.frame_errors()) == (frames, 0) and third > 20
assert max(sizes[-third:]) < 1.1 * max(sizes[:third])
""",
            timeout=800,
        )
    )
