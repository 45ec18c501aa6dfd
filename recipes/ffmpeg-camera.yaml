# An RTSP camera or an SRT feed, copied by ffmpeg without re-encoding, in files that each play alone:
#   takeup run recipes/ffmpeg-camera.yaml --set URL=rtsp://camera.example:554/stream
#   takeup run recipes/ffmpeg-camera.yaml --set "URL=srt://127.0.0.1:9000?mode=listener"
version: 1

sources:
  camera:
    type: exec
    # For RTSP over a network that loses packets, put `-rtsp_transport, tcp` before `-i`.
    # MPEG-TS cannot carry G.711: for a camera with such sound, add `"-c:a", aac` after `copy`.
    command:
      [ffmpeg, -nostdin, -loglevel, warning, -i, "${URL:-rtsp://127.0.0.1:8554/stream}", -c, copy, -f, mpegts, "-"]
    framing: mpegts
    # ffmpeg can wait for ever on a camera that has gone away, and exits with status 0 when one hangs up.
    idle_timeout: 20s
    restart: { policy: "${RESTART:-always}" }

sinks:
  archive:
    type: file
    from: camera
    dir: ${DIR:-recordings/camera}
    name: "{time:%Y-%m-%d}/{time:%H%M%S}-{index}.ts"
    rotate: { every: 5m, align: true, at: keyframe }
    keep: { age: 14d }
