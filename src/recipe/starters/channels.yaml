# Records 200 multicast channels, each into its own folder.
version: 1

x-channel: &channel # keys that start with x- only hold anchors
  type: udp
  port: 5004
  rate: 4Mbit/s
  buffer: 8MiB # for each channel: 16 seconds at this rate
  process: channels # one capture process for all of them

each:
  - for: { n: 1..200 } # more ranges advance in step: { n: 1..200, port: 5001..5200 }
    sources:
      channel-${n}:
        <<: *channel
        address: 239.1.1.${n}
    sinks:
      archive-${n}:
        type: file
        from: channel-${n}
        dir: recordings/channel-${n} # relative to this file
        rotate: { every: 1h, align: true }
        keep: { age: 1d } # older files are deleted
