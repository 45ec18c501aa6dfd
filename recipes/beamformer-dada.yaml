# A beamformer's voltages, as DADA files on a RAM disk that another program empties.
# When that program falls behind, the sink waits for space and the buffer holds the data.
version: 1

sources:
  beam:
    type: udp
    address: ${ADDRESS:-0.0.0.0}
    port: ${PORT:-7148}
    # Each datagram has an 8-byte counter, then samples. Zeros replace a short
    # run of lost datagrams, so that later samples keep their times.
    sequence: { offset: 0, size: 8, endian: big, fill: 1024 }
    skip_bytes: 8
    samples: { type: ci8, rate: 16e6, channels: 2 }
    # About 15 seconds of this stream.
    buffer: ${BUFFER:-1GiB}

sinks:
  ramdisk:
    type: file
    from: beam
    dir: ${DIR:-/dev/shm/beam}
    format: dada
    # NBIT, NDIM, NCHAN and TSAMP follow from `samples`.
    header:
      SOURCE: ${SOURCE:-J0835-4510}
      FREQ: 1400
      BW: 16
      NPOL: 2
    rotate:
      size: ${FILE_SIZE:-256MiB}
    space:
      min_free: ${MIN_FREE:-512MiB}
      when_full: wait
      poll: ${POLL:-1s}
    # A RAM disk has nothing to sync to.
    sync: never
