groups:
  - name: byzopt
    rules:
      # Also fires if the coordinator has died. A retry or a catch-up takes a few seconds.
      - alert: ByzoptRunStalled
        expr: byzopt_stall_seconds > 30
        labels:
          severity: critical
        annotations:
          summary: No round has committed for {{ $value | humanizeDuration }}
          description: "`byzopt status` says for whom the run is waiting."

      - alert: ByzoptRunNotStarting
        expr: byzopt_phase{phase="starting"} == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: The run has not reached its first round
          description: The members' logs say what they are waiting for.

      # Before the first round and after the last, no agent is expected to take part.
      - alert: ByzoptAgentDown
        expr: byzopt_agent_up == 0 and on (job, instance) byzopt_phase{phase="running"} == 1
        for: 15s
        labels:
          severity: warning
        annotations:
          summary: Agent {{ $labels.agent }} takes no part in the rounds
          description: It counts against f while it is away. Its latest event gives the cause.

      - alert: ByzoptAgentDetected
        expr: byzopt_agent_detected == 1
        labels:
          severity: warning
        annotations:
          summary: Agent {{ $labels.agent }} was detected as Byzantine
          description: The result holds as long as at most f agents are faulty.

      - alert: ByzoptRunFailed
        expr: byzopt_verdict{verdict=~"failed|violated"} == 1
        labels:
          severity: critical
        annotations:
          summary: The run ended as {{ $labels.verdict }}
          description: "`byzopt status` gives the reason."

      # Without this, the other alerts would fall silent with their source.
      - alert: ByzoptMetricsMissing
        expr: up{job="byzopt"} == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "`byzopt watch` does not answer at {{ $labels.instance }}"
