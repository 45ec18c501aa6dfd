# Records a UDP stream into files of a bounded size, and keeps the newest 10 GiB.
# Try it:  takeup run recipes/udp-to-files.yaml --set SIZE=1MiB
#          ffmpeg -re -f lavfi -i testsrc=duration=30 -b:v 4M -f mpegts 'udp://127.0.0.1:5004?pkt_size=1316'
version: 1
sources:
  stream:
    type: udp
    address: 127.0.0.1
    port: ${PORT:-5004}
sinks:
  files:
    type: file
    from: stream
    dir: ${DIR:-recordings/stream}
    name: "{index}.ts"
    rotate:
      size: ${SIZE:-100MiB}
      every: 10m
    keep:
      size: 10GiB
