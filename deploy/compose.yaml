# A clinic's server. docs/clinic.md says how to start it.
name: onsetwatch

x-onsetwatch: &onsetwatch
  image: onsetwatch-server
  pull_policy: never
  restart: unless-stopped
  init: true
  volumes: ["data:/data"]
  depends_on:
    init: {condition: service_completed_successfully}
    postgres: {condition: service_healthy}

services:
  init:
    image: onsetwatch-server
    build: {context: .., dockerfile: deploy/Dockerfile, target: server}
    volumes: ["data:/data"]
    network_mode: none
    command:
      - onsetwatch
      - init
      - --host=${ONSETWATCH_HOST:?set it in deploy/.env}
      - --mqtt-port=8883
      - --grpc-port=50051
      - --web-port=8443
      - --set=alert_metrics_port=9464
      - --set=tuning_metrics_port=9465
      - --set=metrics_listen=0.0.0.0
      - --set=other_names=["mosquitto", "tuning"]
      - --set=broker=mosquitto:8883
      - --set=shared_subscriptions=true
      - --set=tuning_address=tuning:50051
      - --set=dask=tcp://dask:8786
      - --set=database=postgresql://onsetwatch:${POSTGRES_PASSWORD:?set it in deploy/.env}@postgres/onsetwatch

  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    init: true  # run.sh could not end a frozen Mosquitto that is process 1
    user: "10001"
    entrypoint: [/recipe/run.sh, /data, "8883", 0.0.0.0]
    volumes: ["data:/data", "./mosquitto:/recipe:ro"]
    ports: ["8883:8883"]
    ulimits: {nofile: 65536}
    depends_on:
      init: {condition: service_completed_successfully}

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: onsetwatch
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
    command: [postgres, -c, max_connections=200]
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=onsetwatch]
      interval: 2s
      retries: 60

  # Either carries the alarms alone. For one address, put a load balancer in front of both.
  alert:
    <<: *onsetwatch
    command: [onsetwatch, supervise, alert-service]
    ports: ["8443:8443"]
    healthcheck: &healthy
      test: >-
        python -c "import urllib.request as u;
        assert b'healthy 1.0' in u.urlopen('http://127.0.0.1:9464').read()"
      interval: 5s
      retries: 24
  alert-spare:
    <<: *onsetwatch
    command: [onsetwatch, supervise, alert-service]
    ports: ["8444:8443"]
    healthcheck: *healthy

  tuning:
    <<: *onsetwatch
    command: [onsetwatch, supervise, tuning-service]
    networks: [default, compute]

  # Dask runs whatever it is sent, so only the tuning service shares its network.
  dask:
    <<: *onsetwatch
    command: [dask, scheduler, --no-dashboard]
    volumes: []
    networks: [compute]
  dask-worker:
    <<: *onsetwatch
    command: [nice, dask, worker, "tcp://dask:8786", --nthreads=1, --nworkers=2, --no-dashboard]
    volumes: ["data:/data:ro"]
    networks: [compute]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in deploy/.env}
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/onsetwatch.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/onsetwatch.yaml:ro
      - ./grafana/onsetwatch.json:/dashboards/onsetwatch.json:ro
    ports: ["127.0.0.1:3000:3000"]

networks:
  compute: {internal: true}

volumes:
  data:
  postgres:
  prometheus:
