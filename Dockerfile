FROM --platform=$BUILDPLATFORM golang:1.26 AS build
ARG TARGETOS TARGETARCH
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN export CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
 && go build -trimpath -ldflags='-s -w' -o bin/ ./cmd/... \
 && deploy/rootfs.sh /rootfs

FROM scratch
COPY --from=build /rootfs/files/ /
COPY --from=build --chown=65532:65532 /rootfs/owned/ /
ENV PATH=/usr/local/bin
USER 65532:65532
# The server and "kubectl exec" both start here, so the default control socket
# needs no flag. With a read-only root, mount an emptyDir on it.
WORKDIR /run/dnskeel
VOLUME /run/dnskeel
EXPOSE 53/udp 53/tcp
ENTRYPOINT ["/usr/local/bin/coredns"]
CMD ["-conf", "/etc/coredns/Corefile"]
