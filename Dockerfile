# The lab's demo, for machines that cannot run Mininet. docs/lab.md says how to run it.
ARG BASE=debian:bookworm-slim
FROM $BASE

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        python3-venv openvswitch-switch mininet iperf3 ethtool iproute2 iputils-ping net-tools \
    && rm -rf /var/lib/apt/lists/*

COPY . /src
RUN python3 -m venv /venv && /venv/bin/pip install --no-cache-dir /src && rm -r /src

# A published port does not reach the container's loopback, and other containers can reach the
# rest, so each run makes a token. That is done here since CRLF from Windows would break a script.
ENV PATH=/venv/bin:$PATH PROVISIONER_LISTEN=0.0.0.0:8080 PROVISIONER_TOKENS=/run/tokens.yaml
EXPOSE 8080
CMD export PROVISIONER_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(16))') \
    && echo "tokens: [{name: demo, role: operator, token: '$PROVISIONER_TOKEN'}]" > $PROVISIONER_TOKENS \
    && echo "The page will ask for this token: $PROVISIONER_TOKEN" \
    && exec provisioner lab up --demo
