# For `promtool test rules`. Each alert stays silent before its cause, and then fires.
rule_files: [../../deploy/monitoring/rules.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="bidlift", instance="a"}', values: 1x9 0x10}
      - {series: 'up{job="bidlift", instance="b"}', values: 1x20}
      - {series: 'up{job="other", instance="c"}', values: 0x20}
    alert_rule_test:
      - {alertname: BidliftDown, eval_time: 11m, exp_alerts: []}
      - alertname: BidliftDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: {job: bidlift, instance: a, severity: critical}
            exp_annotations: {summary: "a is down, or Prometheus lacks its admin_token."}

  - interval: 1m
    input_series:
      - {series: 'bidlift_halted{job="bidlift", instance="a", cause="books"}', values: 0x9 1x30}
      - {series: 'bidlift_halted{job="bidlift", instance="a", cause="clock"}', values: 0x40}
    alert_rule_test:
      - {alertname: BidliftHalted, eval_time: 9m, exp_alerts: []}
      - alertname: BidliftHalted
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: bidlift, instance: a, cause: books, severity: critical}
            exp_annotations: {summary: "a does not bid, since it cannot trust the books."}

  - interval: 1m
    input_series:
      - {series: 'bidlift_store_unavailable{job="bidlift", instance="a"}', values: 0 1 0x7 1x10}
    alert_rule_test:
      - {alertname: BidliftStoreUnavailable, eval_time: 1m, exp_alerts: []}
      - {alertname: BidliftStoreUnavailable, eval_time: 9m, exp_alerts: []}
      - alertname: BidliftStoreUnavailable
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: bidlift, instance: a, severity: critical}
            exp_annotations: {summary: "a cannot lease or book money."}

  - interval: 1m
    input_series:
      - {series: 'bidlift_unbilled_wins{job="bidlift", instance="a", exchange="x"}', values: 0x9 30x9}
      - {series: 'bidlift_unbilled_wins{job="bidlift", instance="b", exchange="x"}', values: 0x9 29x9}
    alert_rule_test:
      - {alertname: BidliftUnbilledWins, eval_time: 9m, exp_alerts: []}
      - alertname: BidliftUnbilledWins
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: bidlift, exchange: x, severity: critical}
            exp_annotations: {summary: "x sends wins and no bills. Check its bill_on."}

  - interval: 1m
    input_series:
      - {series: 'bidlift_notices_total{job="bidlift", instance="a", kind="bill", result="forged"}', values: 0x9 1x30}
      - {series: 'bidlift_notices_total{job="bidlift", instance="a", kind="click", result="forged"}', values: 0+5x40}
    alert_rule_test:
      - {alertname: BidliftForgedNotices, eval_time: 9m, exp_alerts: []}
      - {alertname: BidliftForgedNotices, eval_time: 20m, exp_alerts: []}
      - alertname: BidliftForgedNotices
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: bidlift, instance: a, severity: critical}
            exp_annotations: {summary: "a refuses wins or bills as forged. Check the signing keys."}

  - interval: 1m
    input_series:
      - {series: 'bidlift_answered_requests_total{job="bidlift", instance="a", exchange="x"}', values: 0+100x80}
      - {series: 'bidlift_notices_total{job="bidlift", instance="a", kind="win", result="taken"}', values: 0x80}
      - {series: 'bidlift_notices_total{job="bidlift", instance="b", kind="win", result="taken"}', values: 0+1x29 30x50}
    alert_rule_test:
      - {alertname: BidliftNoNotices, eval_time: 50m, exp_alerts: []}
      - alertname: BidliftNoNotices
        eval_time: 70m
        exp_alerts:
          - exp_labels: {job: bidlift, severity: critical}
            exp_annotations: {summary: "Bids get no notices. Check that exchanges can reach public_url."}

  - interval: 1m
    input_series:
      - {series: 'bidlift_campaign_spend{job="bidlift", instance="a", campaign="shoes"}', values: 100x9 101x9}
      - {series: 'bidlift_campaign_spend{job="bidlift", instance="b", campaign="shoes"}', values: 100x19}
      - {series: 'bidlift_campaign_budget{job="bidlift", instance="a", campaign="shoes"}', values: 100x19}
      - {series: 'bidlift_campaign_budget{job="bidlift", instance="b", campaign="shoes"}', values: 100x19}
    alert_rule_test:
      - {alertname: BidliftOverBudget, eval_time: 9m, exp_alerts: []}
      - alertname: BidliftOverBudget
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: bidlift, campaign: shoes, severity: warning}
            exp_annotations: {summary: "shoes is over its budget: bills came late, or the budget was cut."}

  - interval: 1m
    input_series:
      - {series: 'bidlift_faults_total{job="bidlift", instance="a", source="config"}', values: 0x9 1x30}
      - {series: 'bidlift_faults_total{job="bidlift", instance="a", source="store"}', values: 7x40}
    alert_rule_test:
      - {alertname: BidliftFaults, eval_time: 9m, exp_alerts: []}
      - {alertname: BidliftFaults, eval_time: 20m, exp_alerts: []}
      - alertname: BidliftFaults
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: bidlift, instance: a, source: config, severity: warning}
            exp_annotations: {summary: "a has config faults. Its standard error has the cause."}

  - interval: 1m
    input_series:
      - {series: 'bidlift_dropped_log_records_total{job="bidlift", instance="a"}', values: 0x9 1x30}
    alert_rule_test:
      - {alertname: BidliftDroppedLogRecords, eval_time: 9m, exp_alerts: []}
      - {alertname: BidliftDroppedLogRecords, eval_time: 20m, exp_alerts: []}
      - alertname: BidliftDroppedLogRecords
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: bidlift, instance: a, severity: warning}
            exp_annotations: {summary: "a drops log records. Its disk is full or slow."}

  - interval: 1m
    input_series:
      - {series: 'bidlift_notices_total{job="bidlift", instance="a", kind="bill", result="retry"}', values: 0x9 1x30}
      - {series: 'bidlift_notices_total{job="bidlift", instance="a", kind="bill", result="taken"}', values: 0+5x40}
    alert_rule_test:
      - {alertname: BidliftNoticesRetried, eval_time: 9m, exp_alerts: []}
      - {alertname: BidliftNoticesRetried, eval_time: 20m, exp_alerts: []}
      - alertname: BidliftNoticesRetried
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: bidlift, instance: a, severity: warning}
            exp_annotations: {summary: "a answers notices with 503, since the store does not confirm them."}

  - interval: 1m
    input_series:
      - {series: 'bidlift_waiting_bytes{job="bidlift", instance="a"}', values: 0x9 500x30}
    alert_rule_test:
      - {alertname: BidliftBillsWaiting, eval_time: 19m, exp_alerts: []}
      - alertname: BidliftBillsWaiting
        eval_time: 21m
        exp_alerts:
          - exp_labels: {job: bidlift, instance: a, severity: warning}
            exp_annotations: {summary: "Bills wait on the disk of a. Do not remove that node."}

  - interval: 1m
    input_series:
      - {series: 'bidlift_no_bids_total{job="bidlift", instance="a", exchange="x", reason="overload"}', values: 0+5x19 120+20x20}
      - {series: 'bidlift_no_bids_total{job="bidlift", instance="a", exchange="x", reason="floor"}', values: 0+500x40}
      - {series: 'bidlift_answered_requests_total{job="bidlift", instance="a", exchange="x"}', values: 0+500x40}
    alert_rule_test:
      - {alertname: BidliftOverloaded, eval_time: 19m, exp_alerts: []}
      - alertname: BidliftOverloaded
        eval_time: 32m
        exp_alerts:
          - exp_labels: {job: bidlift, instance: a, severity: warning}
            exp_annotations: {summary: "a is too late for over 1% of requests. Add workers or connections."}

  - interval: 1m
    input_series:
      - {series: 'bidlift_odd_prices_total{job="bidlift", instance="a", exchange="x", reason="unreadable"}', values: 0x9 1x30}
    alert_rule_test:
      - {alertname: BidliftOddPrices, eval_time: 9m, exp_alerts: []}
      - {alertname: BidliftOddPrices, eval_time: 30m, exp_alerts: []}
      - alertname: BidliftOddPrices
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: bidlift, exchange: x, severity: warning}
            exp_annotations: {summary: "Bills from x are booked at our bid. Check its price macro and keys."}

  - interval: 1m
    input_series:
      - {series: 'bidlift_model_workers{job="bidlift", instance="a", version="old"}', values: 2x4 0x20}
      - {series: 'bidlift_model_workers{job="bidlift", instance="a", version="new"}', values: 0x4 2x20}
      - {series: 'bidlift_model_workers{job="bidlift", instance="b", version="old"}', values: 2x24}
    alert_rule_test:
      - {alertname: BidliftMixedModels, eval_time: 4m, exp_alerts: []}
      - {alertname: BidliftMixedModels, eval_time: 6m, exp_alerts: []}
      - alertname: BidliftMixedModels
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: bidlift, severity: warning}
            exp_annotations: {summary: "Workers serve different models. One of them cannot load the newest."}
