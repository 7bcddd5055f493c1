# UNBUILT: no container engine has run this file.
# /etc/bayward holds grid.yaml, gateway-tls/ and locator-tls/, readable by user 10001.
#   At the centre:  docker compose up --detach locator
#   In a station:   STATION=North INTERFACE=eth1 LOCATOR=centre.example:50051 docker compose up --detach gateway
x-service: &service
  image: bayward
  build: {context: .., dockerfile: deploy/Containerfile}
  restart: unless-stopped
  stop_grace_period: 60s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  network_mode: host    # the gateway must see the process bus, and the consoles stay on the host's loopback

services:
  locator:
    <<: *service
    volumes: ["/etc/bayward:/etc/bayward:ro", "locator:/data"]
    command:
      - locator
      - --grid=/etc/bayward/grid.yaml
      - --data=/data
      - --listen=0.0.0.0:50051
      - --tls=/etc/bayward/locator-tls
      - --console=127.0.0.1:8081

  gateway:
    <<: *service
    volumes: ["/etc/bayward:/etc/bayward:ro", "gateway:/data"]
    # Docker gives capabilities to root alone, so setpriv hands CAP_NET_RAW to the user and drops the others.
    user: "0"
    cap_add: [NET_RAW, SETUID, SETGID]
    entrypoint:
      - setpriv
      - --reuid=10001
      - --regid=10001
      - --clear-groups
      - --inh-caps=-all,+net_raw
      - --ambient-caps=+net_raw
      - /opt/bayward/current/run-service
    command:
      - gateway
      - --grid=/etc/bayward/grid.yaml
      - --data=/data
      - --station=${STATION:-}
      - --interface=${INTERFACE:-}
      - --locator=${LOCATOR:-}
      - --tls=/etc/bayward/gateway-tls
      - --console=127.0.0.1:8080

volumes:
  gateway:
  locator:
