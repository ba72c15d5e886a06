# For `promtool test rules`. A sample every 5 s.
rule_files: [alerts.yml]
evaluation_interval: 5s

tests:
  - name: an agent is down only if it stays away from a running run
    interval: 5s
    input_series:
      - {series: 'byzopt_phase{phase="running", job="byzopt", instance="a"}', values: 0x5 1x20 0x10}
      - {series: 'byzopt_phase{phase="running", job="byzopt", instance="b"}', values: 1x40}
      - {series: 'byzopt_agent_up{agent="0", job="byzopt", instance="a"}', values: 0x5 1 0 0 1x30}
      - {series: 'byzopt_agent_up{agent="1", job="byzopt", instance="a"}', values: 0x5 1x5 0x30}
    alert_rule_test:
      - {eval_time: 25s, alertname: ByzoptAgentDown, exp_alerts: []}
      - {eval_time: 40s, alertname: ByzoptAgentDown, exp_alerts: []}
      - eval_time: 80s
        alertname: ByzoptAgentDown
        exp_alerts:
          - exp_labels: {agent: "1", job: byzopt, instance: a, severity: warning}
            exp_annotations:
              summary: Agent 1 takes no part in the rounds
              description: It counts against f while it is away. Its latest event gives the cause.
      - {eval_time: 150s, alertname: ByzoptAgentDown, exp_alerts: []}

  - name: a stall, a detection, a failure, and the loss of the metrics
    interval: 5s
    input_series:
      - {series: byzopt_stall_seconds, values: 0+5x8 0x20}
      - {series: 'byzopt_agent_detected{agent="0"}', values: 0x30}
      - {series: 'byzopt_agent_detected{agent="1"}', values: 0x3 1x30}
      - {series: 'byzopt_verdict{verdict="solved"}', values: 1x30}
      - {series: 'byzopt_verdict{verdict="failed"}', values: 0x9 1x20}
      - {series: 'byzopt_phase{phase="starting"}', values: 1x40}
      - {series: 'up{job="byzopt"}', values: 1x3 0x30}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 10s, exp_samples: []}
      - expr: count by (alertname, agent) (ALERTS{alertstate="firing"})
        eval_time: 40s
        exp_samples:
          - {labels: '{alertname="ByzoptRunStalled"}', value: 1}
          - {labels: '{alertname="ByzoptAgentDetected", agent="1"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 100s
        exp_samples:
          - {labels: '{alertname="ByzoptAgentDetected"}', value: 1}
          - {labels: '{alertname="ByzoptRunFailed"}', value: 1}
          - {labels: '{alertname="ByzoptMetricsMissing"}', value: 1}
      - expr: count(ALERTS{alertstate="firing", alertname="ByzoptRunNotStarting"})
        eval_time: 130s
        exp_samples: [{labels: "{}", value: 1}]
