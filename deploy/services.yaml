# The services that compose.yaml and compose.bucket.yaml extend.

x-ocdl: &ocdl
  image: ${IMAGE:-ocdl:latest}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: on-failure:5

# Passed on from your shell, where set.
x-inherited: &inherited
  OCDL_TOKEN:
  OCDL_CREDENTIALS:
  OCDL_LOG_FORMAT:
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_SESSION_TOKEN:
  AWS_REGION:
  AWS_DEFAULT_REGION:
  AWS_ENDPOINT_URL:
  GOOGLE_SERVICE_ACCOUNT_KEY:
  GOOGLE_BEARER_TOKEN:
  AZURE_STORAGE_ACCOUNT_NAME:
  AZURE_STORAGE_ACCOUNT_KEY:
  AZURE_STORAGE_SAS_KEY:
  AZURE_CLIENT_ID:
  AZURE_CLIENT_SECRET:
  AZURE_TENANT_ID:

services:
  # Builds the image, and hands the run folder to the user that the coordinator runs as.
  prepare:
    image: ${IMAGE:-ocdl:latest}
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args: [BUILD_IMAGE, RUNTIME_IMAGE]
    user: "0"
    network_mode: none
    entrypoint: [sh, -c]
    command: ['mkdir -p "/runs/${RUN:-demo}" && chown "${RUN_AS:-1000}" /runs "/runs/${RUN:-demo}"']
    volumes: ["${RUNS:-./runs}:/runs"]

  coordinator:
    <<: *ocdl
    user: "${RUN_AS:-1000}"
    environment:
      <<: *inherited
      OCDL_OUT: /runs/${RUN:-demo}
      OCDL_LISTEN: 0.0.0.0:7070
      OCDL_HTTP: 0.0.0.0:7071
      # The names under which the page answers without a token, besides localhost.
      OCDL_HTTP_HOST: ${PAGE_HOSTS:-coordinator}
      OCDL_LINGER: 10s
      # Only this host can reach these ports, as with ocdl's loopback default.
      # OCDL_TOKEN, if set, guards them all the same.
      OCDL_INSECURE: "true"
    ports: ["127.0.0.1:${PAGE_PORT-7071}:7071"]
    volumes: ["${RUNS:-./runs}:/runs"]

  worker:
    <<: *ocdl
    command: worker
    environment:
      <<: *inherited
      OCDL_COORDINATOR: http://coordinator:7070
      OCDL_THREADS: ${THREADS:-}
