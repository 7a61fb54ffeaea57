# The least that an installation needs.
image: registry.example/bidlift:1
secret: bidlift-keys
server:
  public_url: https://bidder.example
  store: redis://redis.example:6379/0
  log_archive: s3://example-logs/bidlift
jobs:
  retrain:
    image: registry.example/bidlift-train:1
settings: |
  [exchanges.demo]
  # token = "..."                        # set one before others can reach the port

  [[campaigns]]
  id = "shoes"
  budget = 500.0
  value_cpm = 4.0

  [[campaigns.creatives]]
  id = "shoes-300x250"
  format = "banner"
  width = 300
  height = 250
  domains = ["shoes.example"]
  markup = "<a href='https://shoes.example'><img src='https://cdn.shoes.example/300x250.png'></a>"
