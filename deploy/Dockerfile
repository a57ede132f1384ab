# From the repository's root: docker build -f deploy/Dockerfile -t ocdl .
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
# No target-cpu: SIMD is chosen at run time, so this is as fast as a native build.
RUN cargo build --release --locked

FROM ${RUNTIME_IMAGE}
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=build /src/target/release/ocdl /usr/local/bin/ocdl
COPY samples /usr/share/ocdl/samples
USER 65532:65532
EXPOSE 7070 7071
ENTRYPOINT ["/usr/local/bin/ocdl"]
CMD ["--help"]
