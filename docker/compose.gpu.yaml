name: gpu-pricer
services:
  pricer:
    extends:
      file: compose.yaml
      service: pricer
    build:
      target: gpu
    volumes:
      - cupy-cache:/var/cache/cupy
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: all
              capabilities: [gpu]
volumes:
  cupy-cache:
  jobs:
