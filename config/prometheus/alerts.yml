# docs/operations.md says what to do about each.
groups:
  - name: faultlocus
    rules:
      - alert: FaultNotAcknowledged
        expr: faultlocus_unacknowledged_faults > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "A fault on {{ $labels.site }} has not been acknowledged."}
      - alert: ServiceDown
        expr: up{job="faultlocus"} == 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "The API does not answer."}
      - alert: RedisDown
        expr: faultlocus_redis_up == 0
        for: 10s
        labels: {severity: critical}
        annotations: {summary: "Redis does not answer, and ingest's buffer is filling."}
      - alert: NotReady
        expr: faultlocus_ready == 0 and on (instance) faultlocus_redis_up == 1
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "A role is missing, so faults are not answered."}
      - alert: SiteBlind
        expr: faultlocus_site_blind == 1 and on (instance) faultlocus_ready == 1
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.site }} is blind: no usable data."}
      - alert: ArchiveNotWritable
        expr: faultlocus_archive_writable == 0
        labels: {severity: critical}
        annotations: {summary: "The archive cannot be written."}
      - alert: WorkDropped
        expr: >-
          increase(faultlocus_queue_dropped_total{queue=~"final-windows|events"}[15m]) > 0
          or increase(faultlocus_slots_dropped_total[15m]) > 0
        labels: {severity: critical}
        annotations: {summary: "A queue or ingest's buffer overflowed, so events may be missing."}
      - alert: WorkBehind
        expr: faultlocus_queue_lag_seconds{queue!="comparisons"} > 10 or faultlocus_trigger_lag_seconds > 5
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "The workers are falling behind."}
      - alert: SlowAnswers
        expr: >-
          histogram_quantile(0.9, rate(faultlocus_time_to_locate_seconds_bucket{state="provisional"}[1h])) > 0.5
        labels: {severity: warning}
        annotations: {summary: "First answers take more than half a second."}
      - alert: WindowSetAside
        expr: increase(faultlocus_windows_set_aside_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "A window made a locator fail or hang, and its event has no location."}
      - alert: WorkerRestarting
        expr: increase(faultlocus_restarts_total[15m]) > 2
        labels: {severity: warning}
        annotations: {summary: "The {{ $labels.role }} role keeps dying."}
      - alert: DataGap
        expr: increase(faultlocus_unseen_seconds_total[15m]) > 1
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.site }} was not watched for a while."}
      - alert: StreamDown
        expr: faultlocus_stream_connected == 0 and on (instance) faultlocus_ready == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Stream {{ $labels.stream }} of {{ $labels.site }} is down."}
      - alert: StreamLosingFrames
        expr: >-
          (rate(faultlocus_frames_missing_total[5m]) + rate(faultlocus_frames_discarded_total[5m]))
          / rate(faultlocus_frames_total[5m]) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Stream {{ $labels.stream }} of {{ $labels.site }} loses over 1 % of its frames."}
      - alert: ClockUnsynchronised
        expr: faultlocus_stream_synchronised == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "Stream {{ $labels.stream }} of {{ $labels.site }} has a bad clock."}
      - alert: ModelDisagrees
        expr: faultlocus_site_warnings > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The data of {{ $labels.site }} disagree with its site file or model."}
      - alert: RecurringFaults
        expr: faultlocus_recurring_places > 0
        labels: {severity: warning}
        annotations: {summary: "Temporary faults recur at one place of {{ $labels.site }}."}
      - alert: WebhookFailing
        expr: faultlocus_webhook_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Webhook {{ $labels.webhook }} does not take its events."}
      - alert: ServiceAlarm
        expr: faultlocus_alarms > 0 and on (instance) faultlocus_ready == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "The status holds an alarm."}
