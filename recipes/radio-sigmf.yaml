# IQ samples that a radio sends over UDP, such as from GNU Radio's UDP Sink, as SigMF pairs of a minute each.
version: 1

sources:
  radio:
    type: udp
    address: ${ADDRESS:-127.0.0.1}
    port: ${PORT:-2000}
    samples: { type: cf32_le, rate: 2.4e6 }
    meta:
      frequency: ${FREQUENCY:-100.0e6}
      description: FM broadcast band
    idle_timeout: 5s

sinks:
  iq:
    type: file
    from: radio
    dir: ${DIR:-recordings/radio}
    format: sigmf
    rotate: { every: 1m }
    keep: { size: 100GiB }
