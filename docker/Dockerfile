# Build from the top of the repository:  docker build -f docker/Dockerfile -t qosnet .
# BASE is any Debian or Ubuntu image whose python3 is 3.11 or later.
ARG BASE=debian:bookworm-slim
FROM ${BASE}

# qosnet needs only Python. The rest is for users to run inside nodes.
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates python3-venv iperf iperf3 iproute2 iputils-ping net-tools tcpdump traceroute \
 && rm -rf /var/lib/apt/lists/* \
 # A program with file capabilities cannot start in a container that has none.
 # Where ping has none, setcap may be missing, and would fail with nothing to remove.
 && if [ -x /usr/sbin/getcap ] && [ -n "$(getcap /usr/bin/ping)" ]; then setcap -r /usr/bin/ping; fi

COPY pyproject.toml README.md LICENSE /src/
COPY emulation /src/emulation
COPY examples /src/examples
COPY node /src/node
COPY protocols /src/protocols
COPY topologies /src/topologies
RUN python3 -m venv /opt/qosnet && /opt/qosnet/bin/pip install --no-cache-dir /src
COPY docker/lab.sh /usr/local/bin/qosnet-lab

RUN useradd --uid 1000 --non-unique --no-create-home qosnet && install -d -o qosnet /work
ENV PATH=/opt/qosnet/bin:$PATH HOME=/tmp LANG=C.UTF-8 SHELL=/bin/bash
USER 1000
WORKDIR /work
CMD ["qosnet", "demo"]
