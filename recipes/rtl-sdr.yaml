# IQ samples from an RTL-SDR dongle, as SigMF pairs of a minute each:
#   takeup run recipes/rtl-sdr.yaml --set FREQUENCY=433920000
version: 1

sources:
  dongle:
    type: exec
    command: ["${RTL_SDR:-rtl_sdr}", -f, "${FREQUENCY:-100000000}", -s, "${RATE:-2048000}", "-"]
    samples: { type: cu8, rate: "${RATE:-2048000}" }
    meta:
      frequency: ${FREQUENCY:-100000000}
    # A dongle cannot wait, and rtl_sdr cannot say how much it dropped: this is about a minute of samples.
    buffer: 256MiB
    idle_timeout: 5s
    restart: { policy: always, backoff: 1s }

sinks:
  iq:
    type: file
    from: dongle
    dir: ${DIR:-recordings/rtl-sdr}
    format: sigmf
    rotate: { every: 1m }
    keep: { size: 100GiB }
