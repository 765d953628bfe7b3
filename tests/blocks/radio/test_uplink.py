"""The block `nr_receiver`."""

import json
import time
from pathlib import Path

import numpy as np
import pmt
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cell
import flow
from bpic.blocks.radio.grant_messages import fields_of
from bpic.nr import Pucch, Pusch, Uplink
from bpic.parallel.shared_memory import SharedMemory
from bpic.signals.nr.receiver import SlotReceiver
from bpic.signals.nr.samples import tracking
from bpic.signals.nr.tally import UplinkTally
from gnuradio import bpic, gr


def run(block, samples, most=10**6):
    graph = gr.top_block()
    graph.connect(flow.source(samples.astype(np.complex64)), block)
    ports = [flow.listen(graph, block, port) for port in ("pdus", "reports")]
    flow.run_in_pieces(graph, most)
    return [(meta, bytes(data)) for meta, data in ports[0]()], ports[1]()


@pytest.mark.parametrize("most, workers", [(10**6, 1), (301, 1), (10**6, 2)])
def test_each_block_is_a_pdu(most, workers):
    uplink = Uplink(cell.users_of(2), 12)
    y, sent = cell.on_the_air(uplink, cell.standing(24, 18))
    block = bpic.nr_receiver(uplink, 4, vector=True, workers=workers)
    pdus, _ = run(block, y, most)
    assert [data for _, data in pdus] == sum(sent, []) and block.users()[2].passed == 24
    assert [pdus[5][0][key] for key in ("rnti", "frame", "slot_number")] == [2, 1, 0]


def test_grants_as_messages_and_bad_ones_among_them(capfd):
    grants = [
        {"slot_number": 3 + index, "rnti": index, "rb_count": 4 + index, "mcs_index": 5 * index} for index in range(4)
    ]
    slots = [(each["slot_number"], [Pusch(**{key: each[key] for key in list(each)[1:]})]) for each in grants]
    y, sent = cell.on_the_air(Uplink([], 12), [*slots, (7, [])])
    block, text = bpic.nr_receiver(Uplink([], 12), 4, vector=True), json.dumps(grants[3]).encode()
    messages = [
        *map(pmt.to_pmt, grants[:3]),
        pmt.intern("nonsense"),
        pmt.to_pmt({"slot_number": 5, "rnti": 9, "rv": 7}),
    ]
    messages += [
        pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(text), list(text))),
        pmt.to_pmt({"slot_number": 7, "mcs_index": 1}),
    ]
    for message in messages:
        block.to_basic_block()._post(pmt.intern("grants"), message)
    pdus, reports = run(block, y)
    assert [data for _, data in pdus] == sum(sent, [])
    assert [(each["rnti"], each["crc_ok"], each["silent"]) for each in reports[2:]] == [
        (2, True, False), (9, False, False), (3, True, False), (1, False, True)
    ]  # fmt: skip
    assert b"rv must be" in bytes(reports[3]["error"]) and "a grant is dropped" in "".join(capfd.readouterr())


def test_control_information_has_its_own_port():
    uplink = Uplink([Pusch(mcs_index=9, first_rb=1, ack_bits=2), Pucch(rnti=2, bits=20)], 12)
    y, sent = cell.on_the_air(uplink, cell.standing(3))
    graph, block = gr.top_block(), bpic.nr_receiver(uplink, 4, vector=True)
    graph.connect(flow.source(y.astype(np.complex64)), block)
    blocks, control = (flow.listen(graph, block, port) for port in ("pdus", "control"))
    flow.run_in_pieces(graph, 10**6)
    assert [bytes(data) for _, data in blocks()] == [slot[0]["data"] for slot in sent]
    assert [(bytes(meta["kind"]), list(bits)) for meta, bits in control()[:2]] == [
        (b"ack", sent[0][0]["ack"]), (b"bits", sent[0][1]["bits"])
    ]  # fmt: skip


def test_spread_data_and_every_pucch_format():
    users = [
        Pusch(mcs_index=9, first_rb=4, rb_count=8, transform_precoding=True),
        Pucch(format=2, rnti=2, rb_count=2, bits=11),
        Pucch(format=4, rnti=3, first_rb=3, bits=24),
    ]
    uplink = Uplink(users, 12)
    y, sent = cell.on_the_air(uplink, cell.standing(3))
    graph, block = gr.top_block(), bpic.nr_receiver(uplink, 4, vector=True)
    graph.connect(flow.source(y.astype(np.complex64)), block)
    blocks, control = (flow.listen(graph, block, port) for port in ("pdus", "control"))
    flow.run_in_pieces(graph, 10**6)
    assert [bytes(data) for _, data in blocks()] == [slot[0] for slot in sent]
    assert [list(bits) for _, bits in control()] == [list(each["bits"]) for slot in sent for each in slot[1:]]


def test_a_stream_that_is_behind_sheds_whole_slots_and_keeps_its_timing():
    uplink = Uplink(cell.users_of(2), 12)
    y, sent = cell.on_the_air(uplink, cell.standing(12))
    receiver, slots = SlotReceiver(uplink, 4), []
    stream, tally = receiver.new_stream(), UplinkTally(20)
    for part, is_behind in zip(np.array_split(y.astype(np.complex64), 3), (False, True, False)):
        stream.search.is_live, stream.search.is_behind = True, is_behind
        slots += stream.push([part], receiver.scanner())
    slots += stream.finish(receiver.scanner())
    for slot, own in zip(slots, sent, strict=True):
        assert [each.data for each in slot.users] == ([b""] * 2 if slot.is_hurried else own)
        tally.add(slot)
    assert (tally.users[1].passed, tally.users[1].hurried) == (8, 4) and tally.users[1].measures[0] > 10


def pdu_of(metadata, text=b""):
    return pmt.cons(metadata, pmt.init_u8vector(len(text), list(text)))


@given(
    st.fixed_dictionaries(
        {"slot_number": st.integers(0, 19)},
        optional={
            "frame": st.integers(0, 1023),
            "rnti": st.integers(0, 3),
            "new_data": st.sampled_from([True, 1, 1.0]),
        },
    )
)
def test_a_grant_is_the_same_in_every_form_of_message(fields):
    for message in (pmt.to_pmt(fields), pdu_of(pmt.to_pmt(fields)), pdu_of(pmt.PMT_NIL, json.dumps(fields).encode())):
        assert sorted(map(repr, fields_of(message).items())) == sorted(map(repr, fields.items()))


def test_numbers_of_other_types_and_lists_in_a_message():
    message = pmt.to_pmt({"slot_number": 3.0, "dmrs_port": np.array([0, 2], np.int32)})
    message = pmt.dict_add(message, pmt.intern("frame"), pmt.from_uint64(7))
    assert fields_of(message) == {"slot_number": 3, "frame": 7, "dmrs_port": [0, 2]}


class cell_radio(gr.sync_block):
    """A radio, and a scheduler that is three slots ahead of it. The radio starts late, and later has an overflow."""

    def __init__(self, samples, grants, kept_slots):
        super().__init__("cell_radio", None, [(np.complex64, samples.shape[1])])
        self.samples, self.grants, self.slots, self.posted = samples, grants, iter(kept_slots), 0
        self.message_port_register_out(pmt.intern("grants"))
        self.set_output_multiple(3840)

    def work(self, inputs, outputs):
        if (slot := next(self.slots, None)) is None:
            return -1
        time.sleep(0.003)
        for grant in self.grants[self.posted : slot + 4]:
            self.message_port_pub(pmt.intern("grants"), pmt.to_pmt(grant))
        self.posted, outputs[0][:3840] = slot + 4, self.samples[3840 * slot : 3840 * (slot + 1)]
        return 3840


@pytest.mark.system
@pytest.mark.parametrize("workers", [1, 2])
def test_grants_as_messages_behind_a_live_source(workers, monkeypatch):
    monkeypatch.setattr(tracking, "_SEARCH_SHARE", 100)  # so that a slow machine searches as often
    uplink, schemes = Uplink([], 12), np.random.default_rng(0).integers(3, 20, 700).tolist()
    grants = [{"frame": 5 + at // 20, "slot_number": at % 20, "mcs_index": each} for at, each in enumerate(schemes)]
    slots = [(each["slot_number"], [Pusch(mcs_index=each["mcs_index"])]) for each in grants]
    y, sent = cell.on_the_air(uplink, slots, lead=0)
    graph, radio = gr.top_block(), cell_radio(y, grants, [*range(110, 300), *range(393, 700)])
    block = bpic.nr_receiver(uplink, 4, vector=True, workers=workers, live=True)
    graph.connect(radio, block)
    graph.msg_connect(radio, "grants", block, "grants")
    pdus = flow.listen(graph, block, "pdus")
    flow.run(graph)
    got = {20 * (meta["frame"] - 5) + meta["slot_number"]: [bytes(data)] for meta, data in pdus()}
    assert [at for at in (*range(200, 300), *range(600, 700)) if got.get(at) != sent[at]] == []


@pytest.mark.system
def test_no_run_waits_for_the_memory_that_it_shares_with_helpers(monkeypatch):
    uplink = Uplink(cell.users_of(2), 12)
    y, sent = cell.on_the_air(uplink, cell.standing(200))
    block, sizes = bpic.nr_receiver(uplink, 4, vector=True, workers=2), []
    monkeypatch.setattr(SharedMemory, "_allocate", lambda self, size: sizes.append(size))
    for _ in range(2):
        assert [data for _, data in run(block, y)[0]] == sum(sent, [])
        assert block.stream.delegation.was_used and sizes == []


@pytest.mark.system
def test_helper_processes_combine_retransmissions_as_one_worker_does():
    uplink, grants, sent, x = Uplink([], 12), [], [], []
    for count in range(160):  # eight processes send new blocks, and then each sends its own again
        fields = {"mcs_index": 20, "harq_process": count % 8, "rv": 2 * (count // 8 % 2)}
        (user,) = uplink.checked([Pusch(**fields)])
        sent += cell.blocks_of([user], [count // 16, user.harq_process])
        x.append(uplink.transmit(sent[-1:], count % 20, [user]))
        grants.append(json.dumps(fields | {"slot_number": count % 20}))
    y = np.concatenate(x) * [1, 1j] + 0.75 * cell.noise(0, 160 * 3840, 2)
    Path("grants.jsonl").write_text("\n".join(grants))
    for workers in (1, 2):
        block = bpic.nr_receiver(uplink, 2, grants="grants.jsonl", vector=True, workers=workers)
        assert [data for _, data in run(block, y)[0]] == [data for count, data in enumerate(sent) if count // 8 % 2]
        assert block.stream.delegation.was_used == (workers == 2)
