# The subgraph's image: Outrigger's own image, with this project in it.
ARG OUTRIGGER_IMAGE=outrigger:0.1
FROM ${OUTRIGGER_IMAGE}
COPY . /etc/outrigger
CMD ["serve", "--config", "outrigger.production.yaml"]
