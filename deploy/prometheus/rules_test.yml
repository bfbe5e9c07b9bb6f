# promtool test rules rules_test.yml
# Each alert is quiet at first, and then fires for the one series that is in trouble.
rule_files: [rules.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'cacheprint_drift_alerts{kind="cache"}', values: 0x9 2x60}
      - {series: 'cacheprint_drift_alerts{kind="agent"}', values: 0x70}
      - {series: 'cacheprint_drift_alerts{kind="cache",instance="follower"}', values: 0x9 2x60}
      - {series: 'cacheprint_collector_leader{instance="follower"}', values: 0x70}
    alert_rule_test:
      - {alertname: CacheprintDriftFiring, eval_time: 9m}
      - alertname: CacheprintDriftFiring
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, kind: cache}
            exp_annotations:
              summary: "Hit rates have drifted, with a cause of kind cache. The collector's dashboard says where and why."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_pop_predicted_hit_ratio{pop="ams",weight="bytes",scale="1"}', values: 0.8x130}
      - {series: 'cacheprint_pop_observed_hit_ratio{pop="ams",weight="bytes"}', values: 0.6x130}
      - {series: 'cacheprint_pop_predicted_hit_ratio{pop="fra",weight="bytes",scale="1"}', values: 0.65x130}
      - {series: 'cacheprint_pop_predicted_hit_ratio{pop="fra",weight="bytes",scale="2"}', values: 0.9x130}
      - {series: 'cacheprint_pop_observed_hit_ratio{pop="fra",weight="bytes"}', values: 0.6x130}
    alert_rule_test:
      - {alertname: CacheprintHitRateBelowPrediction, eval_time: 1h}
      - alertname: CacheprintHitRateBelowPrediction
        eval_time: 125m
        exp_alerts:
          - exp_labels: {severity: info, pop: ams, weight: bytes}
            exp_annotations:
              summary: "The caches of ams hit over 10 points less than their size should give. Check their configs, TTLs and --cache-size."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_pop_window_end_timestamp_seconds{pop="ams"}', values: 0x60}
      - {series: 'cacheprint_pop_window_end_timestamp_seconds{pop="fra"}', values: 0+60x60}
    alert_rule_test:
      - {alertname: CacheprintPopSilent, eval_time: 30m}
      - alertname: CacheprintPopSilent
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, pop: ams}
            exp_annotations:
              summary: "ams has sent no window for half an hour. Check its agents."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_plan_failing{planner="place"}', values: 1x30}
      - {series: 'cacheprint_plan_failing{planner="provision"}', values: 1x12 0x20}
    alert_rule_test:
      - {alertname: CacheprintPlannerFailing, eval_time: 10m}
      - alertname: CacheprintPlannerFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, planner: place}
            exp_annotations:
              summary: "The planner made no plan. /v1/plans/place/latest says why."

  - interval: 1m
    input_series:
      - {series: 'up{job="cacheprint",instance="central"}', values: 0x20}
      - {series: 'up{job="other",instance="central"}', values: 0x20}
    alert_rule_test:
      - {alertname: CacheprintCollectorDown, eval_time: 3m}
      - alertname: CacheprintCollectorDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: cacheprint, instance: central}
            exp_annotations:
              summary: "The collector at central does not answer, so no drift is being reported."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_collector_store_up{instance="central"}', values: 1x9 0x20}
    alert_rule_test:
      - {alertname: CacheprintStoreFailing, eval_time: 12m}
      - alertname: CacheprintStoreFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: central}
            exp_annotations:
              summary: "The collector at central cannot write. Check its disk, or its database."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_collector_input_up{input="topic"}', values: 0x5 1x5 0x20}
    alert_rule_test:
      - {alertname: CacheprintInputDown, eval_time: 15m}
      - alertname: CacheprintInputDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, input: topic}
            exp_annotations:
              summary: "The collector cannot read topic. /v1/status says why."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_collector_input_lag{input="topic"}', values: 2000+100x40}
      - {series: 'cacheprint_collector_input_lag{input="bursty"}', values: 5000x9 0 5000x9 0 5000x9}
    alert_rule_test:
      - {alertname: CacheprintInputLagging, eval_time: 10m}
      - alertname: CacheprintInputLagging
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, input: topic}
            exp_annotations:
              summary: "The collector stays over 1,000 messages behind on topic. Add a collector to its group."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_collector_snapshots_total{outcome="damaged"}', values: 3x9 4x20}
      - {series: 'cacheprint_collector_snapshots_total{outcome="stored"}', values: 0+10x30}
    alert_rule_test:
      - {alertname: CacheprintSnapshotsSetAside, eval_time: 5m}
      - alertname: CacheprintSnapshotsSetAside
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, outcome: damaged}
            exp_annotations:
              summary: "Snapshots were set aside as damaged. /v1/set-aside lists them."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_collector_outbox_waiting{instance="central"}', values: 1x5 0 1x30}
    alert_rule_test:
      - {alertname: CacheprintOutboxStuck, eval_time: 18m}
      - alertname: CacheprintOutboxStuck
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical, instance: central}
            exp_annotations:
              summary: "The collector at central cannot send its alerts or plans. Its log says where to."

  - interval: 1m
    input_series:
      - {series: 'up{job="cacheprint-agent",instance="edge1"}', values: 0x20}
      - {series: 'up{job="cacheprint-agent",instance="edge2"}', values: 1x20}
    alert_rule_test:
      - {alertname: CacheprintAgentDown, eval_time: 5m}
      - alertname: CacheprintAgentDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: cacheprint-agent, instance: edge1}
            exp_annotations:
              summary: "The agent at edge1 does not answer."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_agent_output_up{instance="edge1"}', values: 0x40}
    alert_rule_test:
      - {alertname: CacheprintAgentNotDelivering, eval_time: 20m}
      - alertname: CacheprintAgentNotDelivering
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge1}
            exp_annotations:
              summary: "The agent at edge1 keeps its snapshots in its spool. Its /healthz says why."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_agent_behind_bytes{instance="edge1"}', values: 2000000000x40}
      - {series: 'cacheprint_agent_behind_bytes{instance="edge2"}', values: 2000000000-50000000x40}
    alert_rule_test:
      - {alertname: CacheprintAgentBehind, eval_time: 20m}
      - alertname: CacheprintAgentBehind
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge1}
            exp_annotations:
              summary: "The agent at edge1 has over 1 GB of log to read. Check its CPU quota."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_agent_checkpoint_failures_total{instance="edge1"}', values: 0+1x30}
      - {series: 'cacheprint_agent_checkpoint_failures_total{instance="edge2"}', values: 0 1x30}
    alert_rule_test:
      - {alertname: CacheprintAgentCannotCheckpoint, eval_time: 10m}
      - alertname: CacheprintAgentCannotCheckpoint
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge1}
            exp_annotations:
              summary: "The agent at edge1 cannot write its state. Check its disk."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_agent_losses_total{instance="edge1",kind="file"}', values: 1x9 2x20}
    alert_rule_test:
      - {alertname: CacheprintAgentLosingLines, eval_time: 5m}
      - alertname: CacheprintAgentLosingLines
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: info, instance: edge1, kind: file}
            exp_annotations:
              summary: "The agent at edge1 may have lost lines (file). Its log says more."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_agent_lines_total{instance="edge1"}', values: 0+1000x30}
      - {series: 'cacheprint_agent_lines_total{instance="edge2"}', values: 0+1000x30}
      - {series: 'cacheprint_agent_skipped_lines_total{instance="edge1",reason="malformed"}', values: 0+100x30}
      - {series: 'cacheprint_agent_skipped_lines_total{instance="edge2",reason="malformed"}', values: 0+10x30}
      - {series: 'cacheprint_agent_skipped_lines_total{instance="edge2",reason="status"}', values: 0+300x30}
    alert_rule_test:
      - {alertname: CacheprintAgentCannotReadLines, eval_time: 10m}
      - alertname: CacheprintAgentCannotReadLines
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge1}
            exp_annotations:
              summary: "The agent at edge1 cannot read over 5% of its lines. Has the log format changed?"

  - interval: 1m
    input_series:
      - {series: 'cacheprint_collector_outbox_dropped_total{instance="central"}', values: 0x10 1x10}
    alert_rule_test:
      - {alertname: CacheprintMessagesDropped, eval_time: 5m}
      - alertname: CacheprintMessagesDropped
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, instance: central}
            exp_annotations:
              summary: "The collector at central dropped alerts or plans that a webhook or a topic refused. Its log says which."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_agent_open_files{instance="mistyped"}', values: 0x30}
      - {series: 'cacheprint_agent_lines_total{instance="mistyped"}', values: 0x30}
      - {series: 'cacheprint_agent_open_files{instance="syslog"}', values: 0x30}
      - {series: 'cacheprint_agent_lines_total{instance="syslog"}', values: 0+100x30}
      - {series: 'cacheprint_agent_open_files{instance="quiet"}', values: 1x30}
      - {series: 'cacheprint_agent_lines_total{instance="quiet"}', values: 5x30}
      - {series: 'cacheprint_agent_input_missing{instance="one-of-two"}', values: 1x30}
    alert_rule_test:
      - {alertname: CacheprintAgentHasNoLog, eval_time: 10m}
      - alertname: CacheprintAgentHasNoLog
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, instance: mistyped}
            exp_annotations:
              summary: "The agent at mistyped has no log to read from an input. Check its --input, which its /healthz names."
          - exp_labels: {severity: warning, instance: one-of-two}
            exp_annotations:
              summary: "The agent at one-of-two has no log to read from an input. Check its --input, which its /healthz names."

  - interval: 5m
    input_series:
      - {series: 'cacheprint_agent_other_bytes_ratio{instance="edge1"}', values: 0.95x20}
      - {series: 'cacheprint_agent_other_bytes_ratio{instance="edge2"}', values: 0.1x20}
    alert_rule_test:
      - {alertname: CacheprintAgentTrafficUnclassified, eval_time: 30m}
      - alertname: CacheprintAgentTrafficUnclassified
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: info, instance: edge1}
            exp_annotations:
              summary: "Most bytes of the agent at edge1 fall into the class `other`. Raise --max-classes, or change --class-by."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_collector_input_gaps_total{input="topic",cause="retention"}', values: 0x9 1x20}
      - {series: 'cacheprint_collector_input_gaps_total{input="topic",cause="compaction"}', values: 2x30}
    alert_rule_test:
      - {alertname: CacheprintInputLosingMessages, eval_time: 5m}
      - alertname: CacheprintInputLosingMessages
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, input: topic, cause: retention}
            exp_annotations:
              summary: "topic lost messages to retention before they were read, so totals may be short. /v1/status says more."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_collector_input_compacted{input="topic"}', values: 0x9 1x20}
    alert_rule_test:
      - {alertname: CacheprintTopicCompacted, eval_time: 9m}
      - alertname: CacheprintTopicCompacted
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, input: topic}
            exp_annotations:
              summary: "topic is compacted, so Kafka deletes snapshots. Set its cleanup.policy to delete."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_collector_publish_up{instance="central"}', values: 0x5 1x5 0x20}
    alert_rule_test:
      - {alertname: CacheprintNotPublishing, eval_time: 15m}
      - alertname: CacheprintNotPublishing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, instance: central}
            exp_annotations:
              summary: "The collector at central cannot publish its merges. /v1/status says why."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_collector_last_reload_successful{instance="central"}', values: 1x5 0x20}
      - {series: 'cacheprint_agent_last_reload_successful{instance="edge1"}', values: 0x5 1x20}
    alert_rule_test:
      - {alertname: CacheprintReloadRefused, eval_time: 12m}
      - alertname: CacheprintReloadRefused
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: central}
            exp_annotations:
              summary: "central refused its new config, and runs on the old one. Its log says why. Correct the file before a restart."

  - interval: 1m
    input_series:
      - {series: 'cacheprint_agent_input_up{instance="edge1"}', values: 1x5 0x30}
    alert_rule_test:
      - {alertname: CacheprintAgentInputDown, eval_time: 15m}
      - alertname: CacheprintAgentInputDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge1}
            exp_annotations:
              summary: "The agent at edge1 has trouble with an input. Its /healthz says what."
