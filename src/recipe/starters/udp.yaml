# Records UDP datagrams into a new file every ten minutes.
# Try it: takeup run recipe.yaml, then in bash: echo hello > /dev/udp/127.0.0.1/5004
version: 1

sources:
  input:
    type: udp
    address: 127.0.0.1 # 0.0.0.0 also takes other hosts' datagrams; a group such as 239.1.1.1 is joined
    port: ${PORT:-5004} # from the environment, or --set PORT=6000
    rate: 8Mbit/s # what you expect; takeup plan forecasts from it

sinks:
  archive:
    type: file
    from: input
    dir: recordings/input # relative to this file
    rotate: { every: 10m, size: 1GiB } # whichever comes first
    keep: { age: 7d, size: 100GiB } # older files are deleted
