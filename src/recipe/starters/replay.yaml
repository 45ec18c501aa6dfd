# Sends a packet capture's UDP payloads again, at their original pace.
version: 1

sources:
  capture:
    type: file
    path: ${FILE:-capture.pcap} # a file, glob or folder; or --set FILE=other.pcapng
    # flow: 5004 # which destination to read, if the capture has several
    pace: original # or 2x, or 8Mbit/s
    repeat: 1 # true for no end

sinks:
  out:
    type: udp
    from: capture
    address: 127.0.0.1
    port: 5004
