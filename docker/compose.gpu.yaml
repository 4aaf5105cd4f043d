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
              count: 1
              capabilities: [gpu]
volumes:
  cupy-cache:
