# A coordinator and workers that train on your own bucket:
#
#   DATA=s3://bucket/images docker compose -f deploy/compose.bucket.yaml up --scale worker=4
#
# The run folder is deploy/runs/$RUN. docs/deployment.md lists the variables.

services:
  prepare:
    extends: {file: services.yaml, service: prepare}

  coordinator:
    extends: {file: services.yaml, service: coordinator}
    command: coordinator "${DATA:?set DATA to the URL of your images}" ${FLAGS:-}
    depends_on:
      prepare: {condition: service_completed_successfully}

  worker:
    extends: {file: services.yaml, service: worker}
    depends_on: [prepare]
