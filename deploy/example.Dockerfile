# The example shop's gRPC services, for compose.yaml.
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --example shop

FROM debian:bookworm-slim
COPY --from=build /source/target/release/examples/shop /usr/local/bin/shop
USER 65532:65532
CMD ["shop", "--backends", "0.0.0.0:50051"]
