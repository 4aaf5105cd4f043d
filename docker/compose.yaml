name: gpu-pricer
services:
  pricer:
    build:
      context: ..
      target: cpu
    ports:
      - "127.0.0.1:8000:8000"
    environment:
      GPU_PRICER_API_KEYS: ${GPU_PRICER_API_KEYS:-}
      # A cube waits here until it is whole, so this is no tmpfs.
      TMPDIR: /var/lib/gpu-pricer
    volumes:
      - jobs:/var/lib/gpu-pricer
    read_only: true
    stop_grace_period: 45s
    cap_drop:
      - ALL
    restart: unless-stopped
volumes:
  jobs:
