"""GNU Radio blocks: buffers, tags and messages around the array API. Use them as `from gnuradio import bpic`."""

try:
    from gnuradio.gr import top_block as top_block
except ImportError as error:
    raise ImportError(
        f"the gr-bpic blocks need GNU Radio 3.10, which this Python cannot import ({error}). "
        "The array API and `bpic simulate` work without it; `bpic doctor` tells how to get the blocks."
    ) from None

from .gui.monitor import monitor
from .link.counter import error_counter
from .link.decoder import polar_decoder
from .link.demapping import deinterleaver, llr_demapper
from .link.detector import detector
from .link.emulator import channel_emulator
from .link.receiver import receiver
from .link.transmit import bit_source, interleaver, polar_encoder, qam_mapper, transmitter
from .radio.deframer import packet_deframer
from .radio.framer import packet_framer
from .radio.frontend import ofdm_frontend
from .radio.independent import radios_emulator
from .radio.modulator import ofdm_modulator
from .radio.receiver import packet_receiver
from .radio.sources import recording_source
from .radio.transmitter import packet_transmitter
from .radio.uplink import nr_receiver
from .radio.waveform import waveform_receiver
from .radio.wideband import wideband_emulator
from .runtime.grc import cannot_change, in_grc, sizes_no_pad
from .runtime.running import run

__all__ = [
    "bit_source", "channel_emulator", "deinterleaver", "detector", "error_counter", "interleaver", "llr_demapper",
    "ofdm_frontend", "ofdm_modulator", "packet_deframer", "packet_framer", "packet_receiver", "packet_transmitter",
    "polar_decoder", "polar_encoder", "qam_mapper", "receiver", "recording_source", "run", "transmitter",
    "wideband_emulator", "waveform_receiver", "monitor", "cannot_change", "in_grc", "sizes_no_pad", "radios_emulator",
    "nr_receiver",
]  # fmt: skip
