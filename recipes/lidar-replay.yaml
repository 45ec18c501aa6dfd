# Sends the lidar datagrams of a packet capture again, at their original pace, as if the sensor were there:
#   takeup run recipes/lidar-replay.yaml --set CAPTURE=/data/drive.pcap
version: 1

sources:
  lidar:
    type: file
    path: ${CAPTURE:-drive.pcap}
    # The port that the sensor sent to. `takeup ls FILE` lists the flows of a capture.
    flow: ${FLOW:-7502}
    pace: ${PACE:-original}

sinks:
  driver:
    type: udp
    from: lidar
    address: ${ADDRESS:-127.0.0.1}
    port: ${PORT:-7502}
