# Alerts on Cacheprint's metrics. They expect the scrape jobs of prometheus.yml.
# Collectors that share a database report the same fleet, so only their leader's figures count.
groups:
  - name: cacheprint-fleet
    rules:
      # Leave this one out if the collector's --alert-webhook already tells Alertmanager.
      - alert: CacheprintDriftFiring
        expr: cacheprint_drift_alerts > 0 unless on (instance) cacheprint_collector_leader == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Hit rates have drifted, with a cause of kind {{ $labels.kind }}. The collector's dashboard says where and why."

      # Drift is a change. This is for a gap that has always been there.
      - alert: CacheprintHitRateBelowPrediction
        expr: >-
          cacheprint_pop_predicted_hit_ratio{weight="bytes",scale="1"}
          - ignoring (scale) cacheprint_pop_observed_hit_ratio > 0.1
          unless on (instance) cacheprint_collector_leader == 0
        for: 2h
        labels: {severity: info}
        annotations:
          summary: "The caches of {{ $labels.pop }} hit over 10 points less than their size should give. Check their configs, TTLs and --cache-size."

      # It suits windows of up to 15 minutes.
      - alert: CacheprintPopSilent
        expr: >-
          time() - cacheprint_pop_window_end_timestamp_seconds > 1800
          unless on (instance) cacheprint_collector_leader == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pop }} has sent no window for half an hour. Check its agents."

      - alert: CacheprintPlannerFailing
        expr: cacheprint_plan_failing == 1 unless on (instance) cacheprint_collector_leader == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The planner made no plan. /v1/plans/{{ $labels.planner }}/latest says why."

  - name: cacheprint-collector
    rules:
      - alert: CacheprintCollectorDown
        expr: up{job="cacheprint"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The collector at {{ $labels.instance }} does not answer, so no drift is being reported."

      - alert: CacheprintStoreFailing
        expr: cacheprint_collector_store_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The collector at {{ $labels.instance }} cannot write. Check its disk, or its database."

      - alert: CacheprintInputDown
        expr: cacheprint_collector_input_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The collector cannot read {{ $labels.input }}. /v1/status says why."

      - alert: CacheprintInputLagging
        expr: min_over_time(cacheprint_collector_input_lag[15m]) > 1000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The collector stays over 1,000 messages behind on {{ $labels.input }}. Add a collector to its group."

      - alert: CacheprintInputLosingMessages
        expr: increase(cacheprint_collector_input_gaps_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.input }} lost messages to {{ $labels.cause }} before they were read, so totals may be short. /v1/status says more."

      - alert: CacheprintTopicCompacted
        expr: cacheprint_collector_input_compacted == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.input }} is compacted, so Kafka deletes snapshots. Set its cleanup.policy to delete."

      - alert: CacheprintNotPublishing
        expr: cacheprint_collector_publish_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The collector at {{ $labels.instance }} cannot publish its merges. /v1/status says why."

      - alert: CacheprintReloadRefused
        expr: cacheprint_collector_last_reload_successful == 0 or cacheprint_agent_last_reload_successful == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new config, and runs on the old one. Its log says why. Correct the file before a restart."

      - alert: CacheprintSnapshotsSetAside
        expr: >-
          increase(cacheprint_collector_snapshots_total{outcome=~"doubted|damaged|oversized|newer_version|conflict"}[1h]) > 0
          unless on (instance) cacheprint_collector_leader == 0
        labels: {severity: warning}
        annotations:
          summary: "Snapshots were set aside as {{ $labels.outcome }}. /v1/set-aside lists them."

      - alert: CacheprintOutboxStuck
        expr: cacheprint_collector_outbox_waiting > 0 unless on (instance) cacheprint_collector_leader == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "The collector at {{ $labels.instance }} cannot send its alerts or plans. Its log says where to."

      - alert: CacheprintMessagesDropped
        expr: >-
          increase(cacheprint_collector_outbox_dropped_total[1h]) > 0
          unless on (instance) cacheprint_collector_leader == 0
        labels: {severity: critical}
        annotations:
          summary: "The collector at {{ $labels.instance }} dropped alerts or plans that a webhook or a topic refused. Its log says which."

  - name: cacheprint-agent
    rules:
      - alert: CacheprintAgentDown
        expr: up{job="cacheprint-agent"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The agent at {{ $labels.instance }} does not answer."

      # An agent that reads syslog, a pipe or a topic has no open file, but gets lines.
      - alert: CacheprintAgentHasNoLog
        expr: >-
          (cacheprint_agent_open_files == 0 unless rate(cacheprint_agent_lines_total[15m]) > 0)
          or cacheprint_agent_input_missing == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The agent at {{ $labels.instance }} has no log to read from an input. Check its --input, which its /healthz names."

      - alert: CacheprintAgentInputDown
        expr: cacheprint_agent_input_up == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The agent at {{ $labels.instance }} has trouble with an input. Its /healthz says what."

      # output_up is also 0 once the oldest snapshot has waited for --overdue-after.
      - alert: CacheprintAgentNotDelivering
        expr: cacheprint_agent_output_up == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The agent at {{ $labels.instance }} keeps its snapshots in its spool. Its /healthz says why."

      - alert: CacheprintAgentBehind
        expr: cacheprint_agent_behind_bytes > 1e9
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The agent at {{ $labels.instance }} has over 1 GB of log to read. Check its CPU quota."

      - alert: CacheprintAgentCannotCheckpoint
        expr: increase(cacheprint_agent_checkpoint_failures_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The agent at {{ $labels.instance }} cannot write its state. Check its disk."

      - alert: CacheprintAgentLosingLines
        expr: increase(cacheprint_agent_losses_total[1h]) > 0
        labels: {severity: info}
        annotations:
          summary: "The agent at {{ $labels.instance }} may have lost lines ({{ $labels.kind }}). Its log says more."

      - alert: CacheprintAgentCannotReadLines
        expr: >-
          sum without (reason) (rate(cacheprint_agent_skipped_lines_total{reason=~"malformed|too_long"}[10m]))
          / rate(cacheprint_agent_lines_total[10m]) > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The agent at {{ $labels.instance }} cannot read over 5% of its lines. Has the log format changed?"

      - alert: CacheprintAgentTrafficUnclassified
        expr: cacheprint_agent_other_bytes_ratio > 0.5
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "Most bytes of the agent at {{ $labels.instance }} fall into the class `other`. Raise --max-classes, or change --class-by."
