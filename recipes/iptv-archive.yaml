# A week's archive of an IPTV channel in files that each play alone, and a live feed:
#   ffplay http://127.0.0.1:4953/
version: 1

sources:
  tv:
    type: udp
    address: ${ADDRESS:-239.1.1.1}
    port: ${PORT:-5004}
    # Add `rtp: true` if the channel is sent as RTP.
    framing: mpegts
    rate: 8Mbit/s
    idle_timeout: 5s

sinks:
  archive:
    type: file
    from: tv
    dir: ${DIR:-recordings/tv}
    name: "{time:%Y-%m-%d}/{time:%H%M%S}-{index}.ts"
    rotate: { every: 10m, align: true, at: keyframe }
    keep: { age: 7d }

  live:
    type: serve
    from: tv
    listen: ${LISTEN:-http://127.0.0.1:4953}
    start: latest-keyframe
    slow: { soft_max: 2s, recover: keyframe, max: 10s }
