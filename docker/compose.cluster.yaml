# The service, a Dask scheduler and its workers. Add `--scale worker=N` for more of them.
name: gpu-pricer
services:
  pricer:
    extends:
      file: compose.yaml
      service: pricer
    environment:
      GPU_PRICER_SCHEDULER: tcp://scheduler:8786
    networks: [default, cluster]
    depends_on: [scheduler]
  scheduler: &dask
    build:
      context: ..
      target: cpu
    entrypoint: [dask]
    command: [scheduler, --no-dashboard]
    # Whoever reaches a scheduler can run code on its workers, so it has a network of its own and no published port.
    networks: [cluster]
    healthcheck:
      disable: true
    cap_drop: [ALL]
    restart: unless-stopped
  worker:
    <<: *dask
    command: [worker, "tcp://scheduler:8786", --nworkers, "1", --no-dashboard]
    deploy:
      replicas: 2
networks:
  cluster:
    internal: true
volumes:
  jobs:
