# Each alert has an entry under its name in docs/runbook.md.
# The chart puts its own release's namespace and job in place of the job matcher.
groups:
  - name: depthline
    rules:
      - alert: DepthlineStageDown
        expr: up{job="depthline"} == 0 or absent(up{job="depthline"})
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: '{{ or $labels.pod $labels.instance "Every stage" }} is out of Prometheus''s reach'

      # A leg's stream is LEG/NUMBER. Its loss is one of redundancy.
      - alert: DepthlineDisconnected
        expr: max by (namespace, job, feed, stream) (depthline_connected{job="depthline", stream!~".+/.+"}) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.feed }}: stream {{ $labels.stream }} is not connected to its venue"

      - alert: DepthlineConfigNotInForce
        expr: depthline_config_in_force{job="depthline"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.pod $labels.instance }} has not applied its changed config"

      # The timestamp is 0 until the first frame. A private stream has no books, and may be quiet for days.
      - alert: DepthlineFeedSilent
        expr: |
          time() - max by (namespace, job, feed) (depthline_last_frame_timestamp_seconds{job="depthline"}) > 60
            and max by (namespace, job, feed) (depthline_connected{job="depthline", stream!="private"}) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.feed }}: the venue sends nothing"

      # Quarantined books have a warning of their own, unless they leave the feed with no live book.
      - alert: DepthlineBookNotLive
        expr: |
          sum by (namespace, job, feed) (depthline_books{job="depthline", status!="live"}) > 0
          unless (
            sum by (namespace, job, feed) (depthline_books{job="depthline", status!="live"})
              <= sum by (namespace, job, feed) (depthline_quarantined_books{job="depthline"})
            and sum by (namespace, job, feed) (depthline_books{job="depthline", status="live"}) > 0
          )
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.feed }}: {{ $value }} of its books are not live"

      - alert: DepthlineBookQuarantined
        expr: sum by (namespace, job, feed) (depthline_quarantined_books{job="depthline"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.feed }}: {{ $value }} of its books keep failing, and are retried rarely"

      # Here and below, `unless` finds a counter that was above 0 at its first scrape, which increase() misses.
      - alert: DepthlineBookDiffered
        expr: |
          sum by (namespace, job, feed) (
            (depthline_checks_total{job="depthline", outcome="differed"} > 0
              unless last_over_time(depthline_checks_total{job="depthline", outcome="differed"}[1h] offset 10m))
            or increase(depthline_checks_total{job="depthline", outcome="differed"}[10m])
          ) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.feed }}: a live book differed from the venue's snapshot"

      - alert: DepthlineRedundancyLost
        expr: sum by (namespace, job, feed, leg) (depthline_leg_books{job="depthline", status!="live"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.feed }}: leg {{ $labels.leg }} is not live for {{ $value }} of its books"

      - alert: DepthlineLegsDisagreed
        expr: |
          sum by (namespace, job, feed) (
            (depthline_disagreements_total{job="depthline"} > 0
              unless last_over_time(depthline_disagreements_total{job="depthline"}[1h] offset 10m))
            or increase(depthline_disagreements_total{job="depthline"}[10m])
          ) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.feed }}: its legs had different books"

      # One unanswered check stays in the window for less time than the alert waits.
      - alert: DepthlineChecksUnanswered
        expr: |
          sum by (namespace, job, feed) (increase(depthline_checks_total{job="depthline", outcome="unanswered"}[20m])) > 0
        for: 45m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.feed }}: checks of live books keep going unanswered"

      - alert: DepthlineClockJumped
        expr: |
          sum by (namespace, job, feed, clock) (
            (depthline_clock_jumps_total{job="depthline"} > 0
              unless last_over_time(depthline_clock_jumps_total{job="depthline"}[1h] offset 10m))
            or increase(depthline_clock_jumps_total{job="depthline"}[10m])
          ) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.feed }}: the {{ $labels.clock }}'s clock has jumped"

      - alert: DepthlineProgressLost
        expr: |
          sum by (namespace, job, feed) (
            (depthline_progress_lost_total{job="depthline"} > 0
              unless last_over_time(depthline_progress_lost_total{job="depthline"}[1h] offset 10m))
            or increase(depthline_progress_lost_total{job="depthline"}[10m])
          ) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.feed }}: a processor found its progress lost, and skipped to the raw topic's end"

      - alert: DepthlineAwaitingUpgrade
        expr: max by (namespace, job, feed) (depthline_awaiting_upgrade{job="depthline"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.feed }}: a processor waits at a format of a later release"

      # A processor that is gone reports neither books that are down nor lag.
      - alert: DepthlineFeedNotProcessed
        expr: |
          max by (namespace, job, feed) (depthline_connected{job="depthline", stream!="private"}) == 1
            unless sum by (namespace, job, feed) (depthline_books{job="depthline"}) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.feed }}: no processor keeps its books"

      - alert: DepthlineResyncStorm
        expr: sum by (namespace, job, feed) (rate(depthline_resyncs_total{job="depthline"}[2m])) * 60 > 6
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.feed }}: {{ $value | printf "%.0f" }} requests for snapshots a minute'

      - alert: DepthlineLagGrowing
        expr: |
          sum by (namespace, job, stage) (depthline_lag_messages{job="depthline"}) > 10000
          and
          sum by (namespace, job, stage) (depthline_lag_messages{job="depthline"})
            >= (sum by (namespace, job, stage) (depthline_lag_messages{job="depthline"} offset 5m)
              or 0 * sum by (namespace, job, stage) (depthline_lag_messages{job="depthline"}))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.stage }}s are {{ $value }} messages behind, and not catching up"

      # Every book sends a heartbeat. A sink that waits for ClickHouse, or is gone, reports no new lag.
      - alert: DepthlineNothingStored
        expr: |
          max by (namespace, job) (depthline_connected{job="depthline", stream!="private"}) == 1
            unless sum by (namespace, job) (rate(depthline_loaded_messages_total{job="depthline"}[2m])) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Feeds are connected, but nothing reaches ClickHouse

      - alert: DepthlineInsertsFailing
        expr: sum by (namespace, job) (rate(depthline_insert_failures_total{job="depthline"}[2m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: ClickHouse keeps refusing inserts

      - alert: DepthlineInternalErrors
        expr: sum by (namespace, job, feed) (increase(depthline_internal_errors_total{job="depthline"}[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: A bug in the processor keeps records of feed {{ $labels.feed }} from being read

      - record: depthline:dead_letters:increase10m
        expr: |
          sum by (namespace, job, stage, feed) (
            (depthline_dead_letters_total{job="depthline"}
              unless last_over_time(depthline_dead_letters_total{job="depthline"}[1h] offset 10m))
            or increase(depthline_dead_letters_total{job="depthline"}[10m])
          )

      - alert: DepthlineDeadLetters
        expr: 0 < depthline:dead_letters:increase10m{job="depthline"} < 100
        labels: {severity: warning}
        annotations:
          summary: 'A {{ $labels.stage }} could not read {{ $value | printf "%.0f" }} messages in 10 minutes'

      - alert: DepthlineDeadLetterFlood
        expr: depthline:dead_letters:increase10m{job="depthline"} >= 100
        labels: {severity: critical}
        annotations:
          summary: 'A {{ $labels.stage }} could not read {{ $value | printf "%.0f" }} messages in 10 minutes'
