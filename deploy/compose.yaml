# The example shop behind Apollo Gateway, at http://127.0.0.1:4000:
#   docker compose -f deploy/compose.yaml up --build
x-sidecar: &sidecar
  build: {context: .., dockerfile: deploy/Dockerfile}
  environment:
    LISTEN: 0.0.0.0:4001
    BACKEND: backends:50051
  volumes:
    - ../examples/shop:/source/examples/shop:ro
    - ../proto:/source/proto:ro
  read_only: true
  # The example's configs have no admin listener for the image's health check to ask.
  healthcheck: {disable: true}
  depends_on: [backends]

services:
  backends:
    build: {context: .., dockerfile: deploy/example.Dockerfile}
    init: true
  catalog:
    <<: *sidecar
    working_dir: /source/examples/shop/catalog
  reviews:
    <<: *sidecar
    working_dir: /source/examples/shop/reviews
  shipping:
    <<: *sidecar
    working_dir: /source/examples/shop/shipping
  router:
    image: node:22-slim
    init: true
    working_dir: /gateway
    command: [sh, -c, "cp /source/package*.json /source/gateway.js . && npm start"]
    volumes:
      - ../examples/shop/gateway:/source:ro
    environment:
      SUBGRAPHS: catalog=http://catalog:4001/graphql,reviews=http://reviews:4001/graphql,shipping=http://shipping:4001/graphql
      GATEWAY_HOST: 0.0.0.0
    ports: ["127.0.0.1:4000:4000"]
    depends_on: [catalog, reviews, shipping]
    restart: on-failure
