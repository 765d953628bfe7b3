"""The results of `decode`, in words."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..chain.reception import Reception
from ..inspection import Finding
from ..ofdm.equaliser.errors import SymbolErrors
from ..packets import FileAssembler
from ..packets.transfer import describe_gaps
from ..signals.nr.tally import UserCounts
from ..support.report import Report
from .capture import SamplesRead

if TYPE_CHECKING:  # they print themselves through this module
    from .of_bursts import DecodedRecording
    from .of_frames import DecodedFrames
    from .of_uplinks import DecodedUplink
    from .of_waveforms import DecodedWaveform

_SENDER_COLUMNS = {
    "packets": ("packets", "d"), "missing": ("missing", "d"), "messages": ("messages", "d"),
    "restarts": ("restarts", "d"), "snr_db": ("own SNR dB", ".1f"), "carrier_offset": ("offset Hz", "+.0f"),
}  # fmt: skip


_USER_COLUMNS = {
    "passed": ("passed", "d"), "failed": ("failed", "d"), "silent": ("silent", "d"), "bler": ("BLER", ".1%"),
    "lost_blocks": ("lost", "d"), "bytes": ("bytes", "d"), "control": ("control", "d"),
    "lost_control": ("lost", "d"), "uncoded": ("uncoded", "d"), "snr_db": ("SNR dB", ".1f"),
    "timing_us": ("timing µs", "+.2f"), "carrier_offset": ("offset Hz", "+.0f"),
}  # fmt: skip
_OPTIONAL_COLUMNS = (("control", "lost_control"), ("uncoded",))  # each group shows only if it has counted anything


def report_recording(report: Report, result: "DecodedRecording", output: str | None) -> None:
    counts = result.counts
    _report_samples(report, result.read)
    report.say(
        f"bursts: {counts.bursts} received, {counts.damaged_bursts} damaged",
        bursts=counts.bursts,
        damaged_bursts=counts.damaged_bursts,
    )
    if counts.snr_db is not None and counts.carrier_offset is not None:
        _report_users(report, counts.snr_db, counts.carrier_offset, "on one antenna", "+.0f", "Hz")
    report.say(
        f"frames: {counts.frames} decoded, {counts.failed_frames} failed",
        frames=counts.frames,
        failed_frames=counts.failed_frames,
    )
    report.say(
        f"packets: {counts.packets} good, {counts.failed_packets} failed",
        packets=counts.packets,
        failed_packets=counts.failed_packets,
        missing_packets=counts.missing_packets,
        messages=counts.messages,
    )
    report_senders(report, counts.senders)
    if counts.messages:
        report.say(f"messages: {counts.messages}, with {counts.missing_messages} packets missing among them")
    for name, other in list(result.detectors.items())[1:]:
        report.section("detectors", name).update(packets=other.packets, failed_frames=other.failed_frames)
        report.say(f"with {name}: {other.packets} good packets, {other.failed_frames} failed frames")
    if counts.bad_samples:
        report.say(f"{counts.bad_samples} samples were not finite")
    report.values["files"] = []
    if result.files.transfers or not counts.messages:
        _report_files(report, result.files, output)
    elif output:
        report.say(f"no file was sent, so {output} was not written; --messages FILE keeps the messages")
    if not result.complete:
        if counts.ends_inside_burst:
            report.say("the recording ends inside a burst")
        _report_cause(report, result.findings)


def report_senders(report: Report, senders: dict[str, dict[str, float]]) -> None:
    """A row for each station or unnumbered radio."""
    report.values["senders"] = senders
    if senders:
        rows = [
            [name, *(format(each[key], form) for key, (_, form) in _SENDER_COLUMNS.items())]
            for name, each in senders.items()
        ]
        report.table(["", *(head for head, _ in _SENDER_COLUMNS.values())], rows)


def _report_files(report: Report, files: FileAssembler, output: str | None) -> None:
    report.values["files"] = [
        {
            "complete": transfer.complete,
            "station": transfer.station,
            "size": transfer.size,
            "received": transfer.received,
            "missing": transfer.gaps(),
            "path": str(transfer.path or transfer.partial or ""),
        }
        for transfer in files.transfers
    ]
    for transfer in files.transfers:
        report.say(f"payload: {transfer}")
    if not files.transfers:
        report.say(f"payload: 0 bytes; missing bytes {describe_gaps(files.gaps())}")
    if files.path and files.path.exists() and not files.complete:
        report.say(f"{output} is still the earlier file of that name")


def report_waveform(report: Report, result: "DecodedWaveform") -> None:
    bursts = result.bursts
    _report_bursts(report, result, "bursts")
    if len(bursts.start):
        snr_db, offsets = np.median(bursts.snr_db, axis=0), np.median(bursts.carrier_offset, axis=0)
        _report_users(report, snr_db, offsets, "on one antenna and subcarrier", "+.3f", "subcarriers")
        _report_errors(report, result.errors)
    if result.findings or not result.complete:
        _report_cause(report, result.findings)


def _report_bursts(report: Report, result: "DecodedWaveform", name: str) -> None:
    starts = result.bursts.start
    text = f"{name}: {len(starts)} received"
    if result.read is not None:
        _report_samples(report, result.read)
        if len(starts):
            text += f", at samples {_first_few(starts, 10)}"
    report.say(text, bursts=len(starts), starts=starts)


def report_uplink(report: Report, result: "DecodedUplink") -> None:
    _report_bursts(report, result, "slots")
    if result.slot_numbers is not None:
        report.say(f"slot numbers: {_first_few(result.slot_numbers, 20)}", slot_numbers=result.slot_numbers)
        report.values |= {
            name: np.median(getattr(result.bursts, name), axis=0) for name in ("snr_db", "carrier_offset")
        }
    report.values |= {"missing": result.missing, "users": {rnti: _of_user(each) for rnti, each in result.users.items()}}
    if result.users:
        users, columns = report.values["users"], dict(_USER_COLUMNS)
        for group in _OPTIONAL_COLUMNS:
            if not any(own[key] for own in users.values() for key in group):
                columns = {key: column for key, column in columns.items() if key not in group}
        rows = [
            [rnti, *("-" if math.isnan(own[key]) else format(own[key], form) for key, (_, form) in columns.items())]
            for rnti, own in users.items()
        ]
        report.table(["RNTI", *(head for head, _ in columns.values())], rows)
    for name, users in result.other_detectors.items():
        report.section("detectors", name)["blocks"] = passed = sum(each.passed for each in users.values())
        report.say(f"with {name}: {passed} blocks passed, {sum(each.failed for each in users.values())} failed")
    if result.errors:
        report.say("each layer's symbols, before decoding:")
    _report_errors(report, result.errors)
    for path in result.written:
        report.say(f"written to {path}")
    if result.fault and result.users:
        report.say(f"not complete: {result.fault}", fault=result.fault)
    if result.findings or not result.complete:
        _report_cause(report, result.findings)


def _of_user(counts: UserCounts) -> dict[str, float]:
    snr_db, timing, offset = counts.measures
    figures = {name: value for name, value in vars(counts).items() if not name.startswith("_")}
    return figures | {"bler": counts.bler, "snr_db": snr_db, "timing_us": 1e6 * timing, "carrier_offset": offset}


def report_frames(report: Report, result: "DecodedFrames") -> None:
    for warning in result.warnings:
        report.warn(warning)
    if result.noise:
        report.note(str(result.noise))
        report.values["noise"] = {name: value for name, value in result.noise._asdict().items() if value is not None}
    for name, reception in result.detectors.items():
        _report_reception(report, result, name, reception)
    _report_errors(report, result.errors)
    if result.left_over:
        report.say(f"a partial last frame of {result.left_over} of {result.link.slots} slots was not decoded")


def _report_reception(report: Report, result: "DecodedFrames", name: str, reception: Reception) -> None:
    frames, link = len(reception.bits), result.link
    passed = reception.crc_ok.reshape(frames, link.codewords_per_frame).all(axis=1)
    facts = report.section("detectors", name)
    facts.update(frames=frames, passed=passed.sum(), damaged=reception.damaged.sum())
    whose = f"{name}: " if len(result.detectors) > 1 else ""
    report.say(f"{whose}{passed.sum()} of {frames} frames {'passed their CRC' if link.code else 'had usable samples'}")
    if not passed.all():
        report.say(f"failed frames: {_first_few(np.flatnonzero(~passed), 20)}")
    if reception.damaged.any():
        report.say(f"{reception.damaged.sum()} frames had unusable samples")
    if result.sent_bits is not None:
        wrong = (reception.bits != result.sent_bits).reshape(frames, link.frame_bits)
        facts.update(frame_errors=wrong.any(axis=1).sum(), payload_bit_errors=wrong.sum())
        report.say(f"against the file's bits: {facts['frame_errors']} frame errors, {wrong.sum()} bit errors")


def _report_errors(report: Report, errors: dict[str, SymbolErrors]) -> None:
    """A table with a row for each user, and with the detectors side by side."""
    if not errors:
        return
    users = len(next(iter(errors.values())).ber)
    heads, rows = ["user"], [[str(user)] for user in (*range(users), "all")]
    for name, each in errors.items():
        whose = f"{name} " if len(errors) > 1 else ""
        heads += [f"{whose}{measure}" for measure in ("EVM", "SER", "BER")]
        overall = np.sqrt(np.mean(each.evm**2)), each.ser.mean(), each.ber.mean()
        for row, (evm, ser, ber) in zip(rows, [*zip(each.evm, each.ser, each.ber), overall]):
            row += [f"{evm:.1%}", f"{ser:.2e}", f"{ber:.2e}"]
    report.table(heads, rows)
    for name, each in errors.items():
        ber, bit_errors, ratio = each.ber.mean(), each.bit_errors.sum(), float(each.variance_ratio.mean())
        report.section("detectors", name).update(
            ber=ber, bit_errors=bit_errors, variance_ratio=ratio, users=each._asdict()
        )
        report.say(
            f"{name}: BER {ber:.2e} ({bit_errors} bit errors); the squared error is {ratio:.2f} times the variance"
        )


def _report_samples(report: Report, read: SamplesRead) -> None:
    report.say(f"{read.samples} samples on {read.antennas} antennas", samples=read.samples, antennas=read.antennas)
    if read.uneven:
        report.say(f"the channels differ in length by {read.uneven} samples; all were cut to the shortest")


def _report_users(report: Report, snr_db: np.ndarray, offsets: np.ndarray, where: str, form: str, unit: str) -> None:
    report.say(f"SNR of each user: {' '.join(f'{value:.1f}' for value in snr_db)} dB, {where}", snr_db=snr_db)
    report.say(f"carrier offsets: {' '.join(format(value, form) for value in offsets)} {unit}", carrier_offset=offsets)


def _report_cause(report: Report, findings: list[Finding]) -> None:
    report.values["findings"] = [finding._asdict() for finding in findings]
    if findings:
        report.say(f"likely cause ({findings[0].code}): {findings[0].text}")


def _first_few(numbers: np.ndarray, most: int) -> str:
    text = " ".join(map(str, numbers[:most]))
    return f"{text} ..." if len(numbers) > most else text
