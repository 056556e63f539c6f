# Untested: the project's checks run without Docker. From the top of the checkout:
#   docker build -f packaging/Dockerfile -t redactd .

FROM golang:1.26-trixie AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
# The context leaves the history out, so the commit is passed in:
#   --build-arg VERSION=$(scripts/version) --build-arg COMMIT=$(scripts/version --commit)
ARG VERSION=0.0.0
ARG COMMIT=unknown
RUN make build VERSION="$VERSION" COMMIT="$COMMIT"

FROM debian:trixie-slim
# The major version is fixed, because a data folder runs only on the one that made it.
RUN mkdir -p /etc/postgresql-common/createcluster.d \
 && echo 'create_main_cluster = false' > /etc/postgresql-common/createcluster.d/none.conf \
 && apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates postgresql-17 \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 29330 --user-group --home-dir /data --shell /usr/sbin/nologin redactd \
 && install -d -o redactd -g redactd -m 0700 /data
COPY --from=build /src/bin/redactd /usr/bin/redactd
USER redactd
WORKDIR /data
VOLUME /data
EXPOSE 29330
ENTRYPOINT ["redactd"]
CMD ["serve", "--config", "/data/config.yaml"]
