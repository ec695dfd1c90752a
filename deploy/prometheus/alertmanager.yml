route:
  receiver: operators
  group_by: [alertname]
  routes:
    # A group for each incident. In a shared group, a short one can end before the next notification is due.
    - matchers: ['alertname="IsconnaAnomaly"']
      group_by: [alertname, id]
      group_wait: 10s

receivers:
  # With no mail, chat or pager configured here, alerts show only on Alertmanager's own page.
  - name: operators
