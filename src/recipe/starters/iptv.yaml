# Archives a multicast MPEG-TS channel in files that each play alone, and serves it live.
# Watch it: ffplay http://127.0.0.1:8080/
version: 1

sources:
  tv:
    type: udp
    address: 239.1.1.1
    port: 5004
    # interface: eth1 # where to join the group, if not by the default route
    rtp: false # true if the stream has RTP headers
    framing: mpegts # finds keyframes
    rate: 8Mbit/s # what you expect; takeup plan forecasts from it
    idle_timeout: 5s # report a silence this long

sinks:
  archive:
    type: file
    from: tv
    dir: recordings/tv # relative to this file
    name: "{time:%Y-%m-%d}/{time:%H%M%S}-{index}.ts"
    rotate: { every: 10m, align: true, at: keyframe } # at :00, :10, :20 and so on
    keep: { age: 7d, size: 500GiB } # older files are deleted
  live:
    type: serve
    from: tv
    listen: http://127.0.0.1:8080
    start: latest-keyframe # a picture at once
    slow: { soft_max: 2s, recover: keyframe, max: 10s } # a slow viewer skips ahead
