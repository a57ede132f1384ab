# A whole cluster on one machine: SeaweedFS, loaded with samples/ or with $IMAGES, a coordinator
# and workers.
#
#   docker compose -f deploy/compose.yaml up --scale worker=3
#
# The run folder is deploy/runs/$RUN. docs/deployment.md lists the variables.

# These keys guard nothing: the store publishes no port.
x-keys: &keys
  AWS_ACCESS_KEY_ID: demo
  AWS_SECRET_ACCESS_KEY: demo

x-store: &store
  <<: *keys
  AWS_SESSION_TOKEN: ""
  AWS_ENDPOINT_URL: http://s3:8333

services:
  s3:
    image: ${SEAWEEDFS_IMAGE:-chrislusf/seaweedfs:4.48}
    entrypoint: [weed]
    command: [mini, -dir=/data, -ip=s3, -ip.bind=0.0.0.0, -master.telemetry=false]
    environment:
      <<: *keys
      S3_BUCKET: images
    volumes: ["s3:/data"]

  load:
    image: ${SEAWEEDFS_IMAGE:-chrislusf/seaweedfs:4.48}
    entrypoint: [sh, /load.sh]
    command: [s3, "/images/${RUN:-demo}"]
    volumes:
      - ./kubernetes/demo/load.sh:/load.sh:ro
      - ${IMAGES:-../samples}:/images/${RUN:-demo}:ro
    depends_on: [s3]

  prepare:
    extends: {file: services.yaml, service: prepare}

  coordinator:
    extends: {file: services.yaml, service: coordinator}
    command: coordinator s3://images/${RUN:-demo} ${FLAGS:-}
    environment: *store
    depends_on:
      load: {condition: service_completed_successfully}
      prepare: {condition: service_completed_successfully}

  worker:
    extends: {file: services.yaml, service: worker}
    environment: *store
    depends_on:
      load: {condition: service_completed_successfully}
      prepare: {condition: service_completed_successfully}

volumes:
  s3:
