id: bpic_monitor
label: Receiver Monitor
category: '[Massive MIMO]/OFDM'
flags: [python, need_qt_gui]

parameters:
- id: title
  label: Title
  dtype: string
  default: ''
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  default: ''
  hide: part

inputs:
- id: status
  domain: message

templates:
  imports: from gnuradio import bpic
  make: |-
    bpic.in_grc(bpic.monitor(
        title=${title},
    ))
    ${gui_hint() % ('self.%s.widget()' % id)}
  callbacks:
  - bpic.cannot_change(self.${id}, 'Title of ${id}', ${title})

# Lines are folded, so that GRC gets whole paragraphs and wraps them to its window.
documentation: >-
  Each user's constellation, SNR, carrier offset and packet loss; each antenna's level; the channel; throughput, load
  and findings.


  Input: status, from a Packet Receiver.


  Parameters:

  • Title: shown under the plots.

  • GUI Hint: where it goes in the window.

file_format: 1
