# Records a radio's IQ samples as SigMF, from any program that writes them to its standard output.
version: 1

sources:
  radio:
    type: exec
    command: [rtl_sdr, -f, 100e6, -s, 2.4e6, "-"] # arguments, not a shell line
    samples: { type: cu8, rate: 2.4e6 } # SigMF's type names
    meta: { "core:frequency": 100e6 }
    idle_timeout: 5s # restart the program after a silence this long

sinks:
  iq:
    type: file
    from: radio
    dir: recordings/iq # relative to this file
    format: sigmf # or dada, or wav
    rotate: { every: 1m }
    keep: { size: 50GiB } # older files are deleted
    space: { min_free: 5GiB, when_full: wait }
