# The Outrigger image. Build it from the repository's root:
#   docker build -f deploy/Dockerfile -t outrigger:0.1 .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
# Linked statically, so that the final image needs nothing else.
RUN cargo rustc --release --locked --package outrigger --bin outrigger -- -C target-feature=+crt-static -C strip=symbols \
    && cp target/release/outrigger /outrigger

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=build /outrigger /usr/local/bin/outrigger
ENV PATH=/usr/local/bin
USER 65532:65532
WORKDIR /etc/outrigger
EXPOSE 4001 4090
HEALTHCHECK --interval=10s --timeout=3s CMD ["outrigger", "probe", "http://127.0.0.1:4090/healthz"]
ENTRYPOINT ["outrigger"]
CMD ["serve"]
