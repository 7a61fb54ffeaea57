# docs/deploying.md has the steps, and example.yaml the values that must be given.

# Built from deploy/Dockerfile and pushed to your own registry, with a tag.
image: ""
imagePullSecrets: []

replicas: 2

# A Secret of yours, whose keys become environment variables: BIDLIFT_SIGNING_KEY, BIDLIFT_ADMIN_TOKEN,
# BIDLIFT_SHADING_TOKEN, and AWS_* for the log archive.
secret: ""

# The [server] section of bidder.toml. The chart sets http, grpc and state. A change restarts the pods.
server:
  public_url: ""
  store: ""
  workers: 2
  drain_seconds: 15

# The rest of bidder.toml, as text: --set-file settings=campaigns.toml. Pods reload it.
settings: ""

# Other text files to put beside bidder.toml, by name, such as an experiment's assignment.
files: {}

# Each pod's disk, for its logs and the bills that wait for the store.
storage:
  size: 50Gi
  className: ""

# A core and 400 MB for each worker. A CPU limit would pause workers in the middle of auctions.
resources:
  requests: {cpu: "2", memory: 1536Mi}

service:
  type: ClusterIP
  annotations: {}

serviceAccountName: ""
podAnnotations: {}
nodeSelector: {}
tolerations: []

jobs:
  timeZone: Etc/UTC
  # One disk for both jobs' locks and tables.
  storage:
    size: 50Gi
    className: ""
  retrain:
    enabled: true
    # The Dockerfile's train target.
    image: ""
    schedule: "19 3 * * *"
    deadlineSeconds: 21600
    args: []
    resources:
      requests: {cpu: "2", memory: 4Gi}
  recalibrate:
    enabled: true
    schedule: "*/5 * * * *"
    deadlineSeconds: 900
    args: []
    resources:
      requests: {cpu: 500m, memory: 1Gi}
