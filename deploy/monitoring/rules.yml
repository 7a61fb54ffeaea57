# Prometheus alerts for bidlift. Scrape every node, under one job for each deployment that has a store of its
# own. Only BidliftDown needs the job's name, which must start with "bidlift".
groups:
  - name: bidlift
    rules:
      - alert: BidliftDown
        expr: up{job=~"bidlift.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is down, or Prometheus lacks its admin_token."

      - alert: BidliftHalted
        expr: bidlift_halted == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not bid, since it cannot trust the {{ $labels.cause }}."

      - alert: BidliftStoreUnavailable
        expr: bidlift_store_unavailable == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot lease or book money."

      - alert: BidliftUnbilledWins
        expr: max by (job, exchange) (bidlift_unbilled_wins) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.exchange }} sends wins and no bills. Check its bill_on."

      # Only wins and bills: anyone may send a damaged link, and a click carries no money.
      - alert: BidliftForgedNotices
        expr: sum by (job, instance) (increase(bidlift_notices_total{kind=~"win|bill", result="forged"}[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses wins or bills as forged. Check the signing keys."

      - alert: BidliftNoNotices
        expr: >-
          sum by (job) (increase(bidlift_answered_requests_total[30m])) > 1000
          and sum by (job) (increase(bidlift_notices_total{result="taken"}[30m])) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Bids get no notices. Check that exchanges can reach public_url."

      - alert: BidliftOverBudget
        expr: max by (job, campaign) (bidlift_campaign_spend) > min by (job, campaign) (bidlift_campaign_budget)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.campaign }} is over its budget: bills came late, or the budget was cut."

      - alert: BidliftFaults
        expr: increase(bidlift_faults_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $labels.source }} faults. Its standard error has the cause."

      - alert: BidliftDroppedLogRecords
        expr: increase(bidlift_dropped_log_records_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops log records. Its disk is full or slow."

      - alert: BidliftNoticesRetried
        expr: sum by (job, instance) (increase(bidlift_notices_total{result="retry"}[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} answers notices with 503, since the store does not confirm them."

      - alert: BidliftBillsWaiting
        expr: bidlift_waiting_bytes > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Bills wait on the disk of {{ $labels.instance }}. Do not remove that node."

      - alert: BidliftOverloaded
        expr: >-
          sum by (job, instance) (rate(bidlift_no_bids_total{reason=~"overload|deadline"}[5m]))
          > 0.01 * (
            sum by (job, instance) (rate(bidlift_no_bids_total[5m]))
            + sum by (job, instance) (rate(bidlift_answered_requests_total[5m]))
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is too late for over 1% of requests. Add workers or connections."

      - alert: BidliftOddPrices
        expr: sum by (job, exchange) (increase(bidlift_odd_prices_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Bills from {{ $labels.exchange }} are booked at our bid. Check its price macro and keys."

      - alert: BidliftMixedModels
        expr: count by (job) (sum by (job, version) (bidlift_model_workers) > 0) > 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Workers serve different models. One of them cannot load the newest."
