# Written by `dgdnet deploy compose`.
#   docker compose up        makes keys, runs, prints the answer, and leaves the run folder in ./out
#   docker compose down -v   removes the containers, with their keys and checkpoints
# While the run goes, http://127.0.0.1:7780/ shows it. Set PAGE_PORT to use another port.
services:
  keys:
    build:
      context: "."
      dockerfile: deploy/Dockerfile
      args:
        BASE_IMAGE: "${BASE_IMAGE:-python:3.13-slim}"
        PACKAGES: "${PACKAGES:-}"
    pull_policy: build
    image: dgdnet:0.1.0
    entrypoint: [python3, "-m", dgdnet_deploy.volumes]
    volumes:
    - ./examples/cluster/run.toml:/input/run.toml:ro
    - ./out:/out
    - coordinator-keys:/keys/coordinator
    - coordinator-state:/state/coordinator
    - agent-north-keys:/keys/agent-north
    - agent-north-state:/state/agent-north
    - agent-east-keys:/keys/agent-east
    - agent-east-state:/state/agent-east
    - agent-south-keys:/keys/agent-south
    - agent-south-state:/state/agent-south
    - agent-west-keys:/keys/agent-west
    - agent-west-state:/state/agent-west
    - agent-hill-keys:/keys/agent-hill
    - agent-hill-state:/state/agent-hill
    - agent-harbour-keys:/keys/agent-harbour
    - agent-harbour-state:/state/agent-harbour
    user: root
    network_mode: none
    healthcheck:
      disable: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
  coordinator:
    image: dgdnet:0.1.0
    pull_policy: never
    command: [coordinator, /input/run.toml]
    environment:
      DGDNET_RUN: least-squares-73bead02
      DGDNET_LISTEN: "*:7700"
      DGDNET_HTTP: "*:7780"
      DGDNET_KEYS: /keys
      DGDNET_OUT: /out
      DGDNET_COORDINATOR: "127.0.0.1:7700"
      DGDNET_EXIT_FILE: /state/exit-code
    volumes:
    - ./examples/cluster/run.toml:/input/run.toml:ro
    - coordinator-keys:/keys:ro
    - coordinator-state:/state
    - ./out:/out
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure:5
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    ports: ["127.0.0.1:${PAGE_PORT:-7780}:7780"]
  agent-north:
    image: dgdnet:0.1.0
    pull_policy: never
    command: [agent]
    environment:
      DGDNET_ID: north
      DGDNET_RUN: least-squares-73bead02
      DGDNET_COORDINATOR: coordinator:7700
      DGDNET_LISTEN: "*:7710"
      DGDNET_PATIENCE: "300"
      DGDNET_DATA: /input/data.csv
      DGDNET_KEYS: /keys
      DGDNET_STATE: /state
      DGDNET_EXIT_FILE: /state/exit-code
    volumes:
    - ./examples/cluster/north.csv:/input/data.csv:ro
    - agent-north-keys:/keys:ro
    - agent-north-state:/state
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure:5
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  agent-east:
    image: dgdnet:0.1.0
    pull_policy: never
    command: [agent]
    environment:
      DGDNET_ID: east
      DGDNET_RUN: least-squares-73bead02
      DGDNET_COORDINATOR: coordinator:7700
      DGDNET_LISTEN: "*:7710"
      DGDNET_PATIENCE: "300"
      DGDNET_DATA: /input/data.csv
      DGDNET_KEYS: /keys
      DGDNET_STATE: /state
      DGDNET_EXIT_FILE: /state/exit-code
    volumes:
    - ./examples/cluster/east.csv:/input/data.csv:ro
    - agent-east-keys:/keys:ro
    - agent-east-state:/state
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure:5
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  agent-south:
    image: dgdnet:0.1.0
    pull_policy: never
    command: [agent]
    environment:
      DGDNET_ID: south
      DGDNET_RUN: least-squares-73bead02
      DGDNET_COORDINATOR: coordinator:7700
      DGDNET_LISTEN: "*:7710"
      DGDNET_PATIENCE: "300"
      DGDNET_DATA: /input/data.csv
      DGDNET_KEYS: /keys
      DGDNET_STATE: /state
      DGDNET_EXIT_FILE: /state/exit-code
    volumes:
    - ./examples/cluster/south.csv:/input/data.csv:ro
    - agent-south-keys:/keys:ro
    - agent-south-state:/state
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure:5
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  agent-west:
    image: dgdnet:0.1.0
    pull_policy: never
    command: [agent]
    environment:
      DGDNET_ID: west
      DGDNET_RUN: least-squares-73bead02
      DGDNET_COORDINATOR: coordinator:7700
      DGDNET_LISTEN: "*:7710"
      DGDNET_PATIENCE: "300"
      DGDNET_DATA: /input/data.csv
      DGDNET_KEYS: /keys
      DGDNET_STATE: /state
      DGDNET_EXIT_FILE: /state/exit-code
    volumes:
    - ./examples/cluster/west.csv:/input/data.csv:ro
    - agent-west-keys:/keys:ro
    - agent-west-state:/state
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure:5
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  agent-hill:
    image: dgdnet:0.1.0
    pull_policy: never
    command: [agent]
    environment:
      DGDNET_ID: hill
      DGDNET_RUN: least-squares-73bead02
      DGDNET_COORDINATOR: coordinator:7700
      DGDNET_LISTEN: "*:7710"
      DGDNET_PATIENCE: "300"
      DGDNET_DATA: /input/data.csv
      DGDNET_KEYS: /keys
      DGDNET_STATE: /state
      DGDNET_EXIT_FILE: /state/exit-code
    volumes:
    - ./examples/cluster/hill.csv:/input/data.csv:ro
    - agent-hill-keys:/keys:ro
    - agent-hill-state:/state
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure:5
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  agent-harbour:
    image: dgdnet:0.1.0
    pull_policy: never
    command: [agent]
    environment:
      DGDNET_ID: harbour
      DGDNET_RUN: least-squares-73bead02
      DGDNET_COORDINATOR: coordinator:7700
      DGDNET_LISTEN: "*:7710"
      DGDNET_PATIENCE: "300"
      DGDNET_DATA: /input/data.csv
      DGDNET_KEYS: /keys
      DGDNET_STATE: /state
      DGDNET_EXIT_FILE: /state/exit-code
    volumes:
    - ./examples/cluster/harbour.csv:/input/data.csv:ro
    - agent-harbour-keys:/keys:ro
    - agent-harbour-state:/state
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure:5
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
volumes:
  coordinator-keys: {}
  coordinator-state: {}
  agent-north-keys: {}
  agent-north-state: {}
  agent-east-keys: {}
  agent-east-state: {}
  agent-south-keys: {}
  agent-south-state: {}
  agent-west-keys: {}
  agent-west-state: {}
  agent-hill-keys: {}
  agent-hill-state: {}
  agent-harbour-keys: {}
  agent-harbour-state: {}
