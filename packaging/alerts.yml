# Example Prometheus alert rules. They assume that the scrape job is called "pimd".
groups:
  - name: pimd
    rules:
      - alert: PimdDown
        expr: up{job="pimd"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "pimd on {{ $labels.instance }} is stopped or stuck"

      - alert: PimdKeepsRestarting
        expr: resets(pimd_uptime_seconds[30m]) > 2
        labels: { severity: critical }
        annotations:
          summary: "pimd on {{ $labels.instance }} keeps restarting; see its log"

      - alert: PimdInterfaceDown
        expr: pimd_interface_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.interface }} is not in use; see pimd show interfaces"

      - alert: PimdNeighborLost
        expr: pimd_interface_neighbors < max_over_time(pimd_interface_neighbors[1h])
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.interface }} has lost a PIM neighbor; see pimd show neighbors"

      - alert: PimdFaults
        expr: rate(pimd_faults_total[5m]) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.counter }} keeps rising; pimd show counters gives the reason"

      # 80% of the defaults of limits.routes and limits.embedded_rps.
      - alert: PimdNearLimit
        expr: pimd_routes > 400000 or pimd_embedded_rps > 16000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "pimd on {{ $labels.instance }} will soon refuse new state"
